import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { startLookupServer } from '../../src/bundled/registry/lookup-server.ts';
import { startManagementServer } from '../../src/bundled/registry/management-server.ts';
import { Store } from '../../src/bundled/registry/store/store.ts';
import { connectBare } from './bare-amqp.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { locationOf } from './test-database.ts';

/** An empty store, and a way to write files beside it. */
export async function scratchStore(t, dataDirectory = scratchDirectory(t)) {
  const location = locationOf(dataDirectory);
  const flags = ['--data-dir', dataDirectory, '--database', location.databaseUrl ?? ''];
  const store = await Store.open(location, 'command');
  t.teardown(() => store.close());
  function file(name, content) {
    const path = join(dataDirectory, name);
    writeFileSync(path, Array.isArray(content) ? JSON.stringify(content) : content);
    return path;
  }
  return { dataDirectory, location, flags, store, file };
}

/** Both servers of the bundled registry, on this thread. */
export async function registryInProcess(t, options = {}, directory = undefined) {
  const scratch = await scratchStore(t, directory);
  const { dataDirectory } = scratch;
  const access = { host: '127.0.0.1', port: 0, trustsLoopback: !options.login, ...options };
  const runtime = { dataDirectory, logLevel: 'silent' };
  const lookups = await startLookupServer({ ...access, ...scratch.location, runtime });
  const management = await startManagementServer({ ...access, ...scratch.location, runtime });
  t.teardown(() => Promise.all([lookups.close(), management.close()]));
  const client = await connectBare(t, lookups.port, options.login);
  return { ...scratch, ...client, http: managementClient(management.port) };
}

/** `node:http`, because fetch does not let a test choose the Host header. */
export function managementClient(port) {
  return (method, path, body, headers = {}) =>
    new Promise((resolve, reject) => {
      const type = body === undefined ? {} : { 'content-type': 'application/json' };
      const options = { host: '127.0.0.1', port, method, path, agent: false, headers: { ...type, ...headers } };
      request(options, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        resolve({
          status: response.statusCode,
          headers: response.headers,
          text,
          body: text ? JSON.parse(text) : undefined,
        });
      })
        .on('error', reject)
        .end(typeof body === 'string' ? body : JSON.stringify(body));
    });
}
