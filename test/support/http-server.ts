import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { buffer } from 'node:stream/consumers';

/**
 * A server on loopback, with TLS if `tls` has a key. `answer(request, response)` returns the body, or undefined to
 * leave the response open. `requests` records `{url, headers, body}`.
 */
export async function listenHttp(t, answer, tls) {
  const requests = [];
  async function respond(incoming, response) {
    const request = { url: incoming.url, headers: incoming.headers, body: await buffer(incoming) };
    requests.push(request);
    const body = await answer(request, response);
    if (body !== undefined) response.end(body);
  }
  const server = (tls ? createSecureServer(tls, respond) : createServer(respond)).listen(0, '127.0.0.1');
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const { port } = server.address();
  return { port, url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}`, requests };
}
