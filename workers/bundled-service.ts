import { once } from 'node:events';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { ServiceName, StartReport } from '../src/bundled/service-thread.ts';
import { UserError } from '../src/util/user-error.ts';

const STARTERS = {
  lookups: async () => (await import('../src/bundled/registry/lookup-server.ts')).startLookupServer,
  management: async () => (await import('../src/bundled/registry/management-server.ts')).startManagementServer,
  network: async () => (await import('../src/bundled/network/network.ts')).startNetwork,
};

const parent = parentPort as MessagePort;
const start = await STARTERS[workerData.name as ServiceName]();
try {
  const service = await start(workerData.options);
  parent.postMessage({ port: service.port } satisfies StartReport);
  await once(parent, 'message');
  await service.close();
  parent.postMessage('closed');
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  parent.postMessage({ userError: error.message } satisfies StartReport);
}
