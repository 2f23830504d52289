// Reads server-sent events with fetch, because EventSource cannot send a token.

import { open, unreachable } from "./api.js";

const SILENCE_MS = 40_000; // The service says something every 15 s.

/** Resolves once the service has fixed where the stream starts. The events then never end but by throwing. */
export async function openEvents(signal) {
  const silence = new AbortController();
  let timer;
  const heard = () => {
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), SILENCE_MS);
  };
  heard();
  const response = await open("v1/events", { signal: AbortSignal.any([signal, silence.signal]) });
  return events(response.body.pipeThrough(new TextDecoderStream()).getReader(), heard);
}

async function* events(reader, heard) {
  let unfinished = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) throw unreachable();
    heard();
    const lines = (unfinished + value).split("\n");
    unfinished = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}
