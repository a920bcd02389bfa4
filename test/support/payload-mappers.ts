import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { scratchDirectory } from './scratch-directory.ts';

const SCHEMA = `syntax = "proto3";
package farm;
import "google/protobuf/timestamp.proto";
message Reading { optional float temperature = 1; uint32 battery_mv = 2; google.protobuf.Timestamp at = 3; }
message Valve { message Set { bool open = 1; } }`;

/** A farm.Reading, encoded by hand, and its JSON. */
export const READING = Buffer.from('0d0000ac4110b817', 'hex');
export const READING_JSON = '{"temperature":21.5,"batteryMv":3000}';

export function protoFile(t, schema = SCHEMA) {
  const path = join(scratchDirectory(t), 'farm.proto');
  writeFileSync(path, schema);
  return path;
}

/** An HTTP mapper that answers in upper case, unless `answer(response)` is set. */
export async function startHttpMapper(t) {
  const mapper = { requests: [], headers: {}, answer: undefined };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    mapper.requests.push({ method: request.method, url: request.url, headers: request.headers, body });
    if (mapper.answer) mapper.answer(response);
    else response.writeHead(200, mapper.headers).end(body.toUpperCase());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return Object.assign(mapper, { port: server.address().port });
}
