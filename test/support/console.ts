import { until } from './until.ts';

/** A client of an adapter's console API. */
export function consoleOf(adapter) {
  const url = `http://127.0.0.1:${adapter.ports.health}`;

  async function call(method, path, body) {
    const json = body && { body: JSON.stringify(body), headers: { 'content-type': 'application/json' } };
    const response = await fetch(`${url}/api/${path}`, { method, ...json });
    return { status: response.status, ...(await response.json()) };
  }
  const find = (query) => call('GET', `connections?${new URLSearchParams(query)}`);

  /** `seen` resolves to the events so far, once one of them is `type name`. */
  async function trace(t, request) {
    const { id, status, error } = await call('POST', 'traces', request);
    if (status !== 201) throw new Error(error);
    const stop = () => call('DELETE', `traces/${id}`);
    t.teardown(stop);
    const read = () => call('GET', `traces/${id}`);
    const seen = (title, count = 1) =>
      until(async () => {
        const { events } = await read();
        return titlesOf(events).filter((other) => other === title).length >= count && events;
      });
    return { id, read, seen, stop };
  }

  const describe = async (query) => call('GET', `connections/${(await find(query)).connections[0].id}`);
  return { url, call, find, describe, trace };
}

export const titlesOf = (events) => events.map(({ type, name }) => `${type} ${name}`);
export const eventIn = (events, title) => events[titlesOf(events).indexOf(title)];
