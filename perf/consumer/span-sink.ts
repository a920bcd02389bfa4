import { once } from 'node:events';
import { createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';

/** A gRPC message of no bytes. */
const EMPTY_ANSWER = Buffer.alloc(5);

/** A collector that accepts every batch of spans unread. Resolves to its URL. It keeps no process alive. */
export async function startSpanSink(): Promise<string> {
  const server = createServer((request, response) => {
    request.resume().on('end', () => {
      response.writeHead(200, { 'content-type': 'application/grpc' }).addTrailers({ 'grpc-status': '0' });
      response.end(EMPTY_ANSWER);
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
