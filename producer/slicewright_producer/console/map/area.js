// A request's area: what lies inside it, and its outline on the map.

const EARTH_RADIUS_KM = 6371;
const RADIANS = Math.PI / 180;
const SIDES = 90;

/** Degrees of longitude, the shorter way round. */
export const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);

export function distanceKm(one, other) {
  const half = (degrees) => Math.sin((degrees * RADIANS) / 2) ** 2;
  const narrowing = Math.cos(one.latitude * RADIANS) * Math.cos(other.latitude * RADIANS);
  const chord = half(other.latitude - one.latitude) + narrowing * half(other.longitude - one.longitude);
  return 2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(1, chord)));
}

export function contains({ polygon, center, radius_km: radius }, position) {
  if (!polygon) return distanceKm(center, position) <= radius;
  // Counts the edges that cross the meridian north of the position.
  const crossing = polygon.filter((from, place) => {
    const to = polygon.at(place - 1);
    const west = wrapped(from.longitude - position.longitude);
    const east = west + wrapped(to.longitude - from.longitude);
    if (west > 0 === east > 0) return false;
    return from.latitude + ((to.latitude - from.latitude) * west) / (west - east) > position.latitude;
  });
  return crossing.length % 2 === 1;
}

function outline({ polygon, center, radius_km: radius }) {
  if (polygon) return polygon;
  const [north, arc] = [center.latitude * RADIANS, radius / EARTH_RADIUS_KM];
  return Array.from({ length: SIDES }, (_, side) => {
    const bearing = (2 * Math.PI * side) / SIDES;
    const sine = Math.sin(north) * Math.cos(arc) + Math.cos(north) * Math.sin(arc) * Math.cos(bearing);
    const east = Math.atan2(
      Math.sin(bearing) * Math.sin(arc) * Math.cos(north),
      Math.cos(arc) - Math.sin(north) * sine,
    );
    return { latitude: Math.asin(sine) / RADIANS, longitude: center.longitude + east / RADIANS };
  });
}

export function paintArea(pen, theme, { camera, area }) {
  if (!area || !camera.layout.place) return;
  const screen = (position) => camera.toScreen(camera.layout.place(position));
  pen.save();
  Object.assign(pen, { strokeStyle: theme.colour("accent"), fillStyle: theme.colour("accent"), lineWidth: 1.5 });
  for (const { x, y } of (area.polygon ?? [area.center]).map(screen)) pen.fillRect(x - 2, y - 2, 4, 4);
  pen.beginPath();
  for (const { x, y } of outline(area).map(screen)) pen.lineTo(x, y);
  pen.closePath();
  pen.stroke();
  pen.globalAlpha = 0.1;
  pen.fill("evenodd");
  pen.restore();
}
