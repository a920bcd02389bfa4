import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { startLookupServer } from '../../src/bundled/registry/lookup-server.ts';
import { startManagementServer } from '../../src/bundled/registry/management-server.ts';
import { Store } from '../../src/bundled/registry/store/store.ts';
import { connectBare } from './bare-amqp.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { flagsOf, locationOf } from './test-database.ts';

/** An empty store, and a way to write files beside it. */
export async function scratchStore(t, dataDirectory = scratchDirectory(t)) {
  const location = await locationOf(dataDirectory);
  const flags = await flagsOf(dataDirectory);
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
  const lookups = await startLookupServer({ ...scratch.location, ...access, runtime });
  const management = await startManagementServer({ ...scratch.location, ...access, runtime });
  t.teardown(() => Promise.all([lookups.close(), management.close()]));
  const client = await connectBare(t, lookups.port, options.login);
  return { ...scratch, ...client, port: lookups.port, http: managementClient(management.port) };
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
          body: text && /json/.test(response.headers['content-type']) ? JSON.parse(text) : undefined,
        });
      })
        .on('error', reject)
        .end(typeof body === 'string' ? body : JSON.stringify(body));
    });
}

/** Holds a write open after `work`, as an import does. Resolves to a function that commits it. */
export async function otherWriter(store, work = async () => {}, options = {}) {
  const [done, end] = [Promise.withResolvers(), Promise.withResolvers()];
  const write = store.write(() => work().then(() => done.resolve() ?? end.promise), options);
  await Promise.race([done.promise, write]);
  return () => end.resolve() ?? write;
}
