// The form's area: typed in, or picked on the map.

import { byId } from "../dom.js";
import { count } from "../format.js";
import { contains, distanceKm } from "../map/area.js";
import { Problem } from "../service/api.js";
import { state, update, watch } from "../state.js";

const inputs = byId("request").elements;
let centred = false; // Whether the next click gives a circle its edge.

export function startArea() {
  watch(["picked"], () => state.picked && pick(state.picked));
  watch(["network"], showArea);
  byId("placing").addEventListener("toggle", showArea);
  inputs.area.addEventListener("change", () => {
    centred = false;
    showArea();
  });
}

export function areaFields({ sites, area: confining }) {
  const area = confining ?? sites?.area;
  return {
    spread: confining ? "area" : "sites",
    area: area && (area.polygon ? "polygon" : "circle"),
    ...{ latitude: area?.center?.latitude, longitude: area?.center?.longitude, radius_km: area?.radius_km },
    corners: area?.polygon?.map(({ latitude, longitude }) => `${latitude}, ${longitude}`).join("\n"),
  };
}

/** An area names the sites, unless it only confines the radios. `sites` are those that the request had. */
export function readPlace({ sites }) {
  const area = readArea();
  if (area && inputs.spread.value === "sites") return { area: undefined, sites: { ...sites, area } };
  return { area, sites: sites?.node_labels && { ...sites, area: undefined } };
}

function readArea() {
  if (inputs.area.disabled) return undefined;
  if (inputs.area.value === "polygon") return { polygon: cornerLines().map(corner) };
  if (inputs.area.value !== "circle") return undefined;
  const [latitude, longitude, radius] = ["latitude", "longitude", "radius_km"].map((name) => {
    if (!inputs[name].value) throw Problem.at(name, "is required");
    return inputs[name].valueAsNumber;
  });
  return { center: { latitude, longitude }, radius_km: radius };
}

const cornerLines = () => inputs.corners.value.split("\n").filter((line) => line.trim());

function corner(line) {
  const found = /^(-?\d+(?:\.\d+)?)[\s,;]+(-?\d+(?:\.\d+)?)$/.exec(line.trim());
  if (!found) throw Problem.at("corners", `expected a latitude and a longitude, such as 45.76, 4.83; got “${line}”`);
  return { latitude: Number(found[1]), longitude: Number(found[2]) };
}

/** Tells the map what to draw, and the user what to do next. */
export function showArea() {
  let area = null;
  try {
    area = readArea();
  } catch {
    // Half typed. Sending the form says what is wrong.
  }
  const placed = state.network?.nodes.filter((node) => node.position) ?? [];
  const radios = placed.filter((node) => node.capacity.wireless);
  const picking = byId("placing").open && !inputs.area.disabled && Boolean(inputs.area.value) && placed.length > 1;
  const next = inputs.area.value === "polygon" ? "each corner" : centred ? "the edge" : "the centre";
  const inside = area && radios.filter((node) => contains(area, node.position)).length;
  byId("area-hint").hidden = !picking;
  const each = inputs.spread.value === "sites" ? " Each is a site, and the users are spread evenly over them." : "";
  const found = area ? ` Inside: ${count(inside, "radio node")}.${each}` : "";
  byId("area-hint").textContent = `Click ${next} on the map.${found}`;
  update({ area, picking });
}

function pick(spot) {
  const [latitude, longitude] = [spot.latitude, spot.longitude].map((degrees) => Number(degrees.toFixed(5)));
  if (inputs.area.value === "polygon") {
    inputs.corners.value = [...cornerLines(), `${latitude}, ${longitude}`].join("\n");
  } else if (centred) {
    const centre = { latitude: inputs.latitude.valueAsNumber, longitude: inputs.longitude.valueAsNumber };
    inputs.radius_km.value = Number(distanceKm(centre, spot).toPrecision(3));
    centred = false;
  } else {
    [inputs.latitude.value, inputs.longitude.value, centred] = [latitude, longitude, true];
    inputs.radius_km.value ||= Number(spot.nearbyKm.toPrecision(2));
  }
  inputs.area.dispatchEvent(new Event("input", { bubbles: true }));
}
