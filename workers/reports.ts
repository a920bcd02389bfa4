import { type MessagePort, workerData } from 'node:worker_threads';
import { ReportServer } from '../src/bundled/registry/report-server.ts';
import type { ReportThreadApi, ReportThreadOptions } from '../src/bundled/registry/report-thread.ts';
import { errorReply } from '../src/bundled/registry/request-server.ts';
import { DeviceCommands } from '../src/bundled/registry/site/device-commands.ts';
import { Store } from '../src/bundled/registry/store/store.ts';
import { COMMANDS_SUBJECTS } from '../src/mailboxes/site.ts';
import { createLogger } from '../src/observability/log.ts';
import { BatchChannel } from '../src/runtime/batch-channel.ts';

const {
  runtime,
  databaseUrl,
  unstored,
  commands = false,
  port,
} = workerData as ReportThreadOptions & { port: MessagePort };
const location = { dataDirectory: runtime.dataDirectory, databaseUrl };
const deviceCommands = new DeviceCommands(location, commands);
let opened: Promise<[Store, ReportServer]> | undefined;

/** The database may be away just now, and is then tried again with the next report. */
function open(): Promise<[Store, ReportServer]> {
  opened ??= Store.open(location, 'lookups').then(
    (store) => [store, new ReportServer(store, createLogger('bundled-registry', runtime), unstored)],
    (error) => {
      opened = undefined;
      throw error;
    },
  );
  return opened;
}

new BatchChannel('lookups').open(port, {
  answer(subject, json = '') {
    const request = { subject, properties: {}, body: Buffer.from(json) };
    if (COMMANDS_SUBJECTS.has(subject)) return deviceCommands.answer(request);
    return open()
      .then(([, server]) => server.handle(request))
      .catch(errorReply);
  },
  async close() {
    await deviceCommands.close();
    const [store, server] = (await opened) ?? [];
    server?.close();
    await store?.close();
  },
} satisfies ReportThreadApi);
await open().catch(() => {});
