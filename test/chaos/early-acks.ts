import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { generate, parser } from 'mqtt-packet';

/** Makes the adapter behind it look like one that sends each PUBACK at once: the fault that the ledger must find. */
export async function startEarlyAcknowledger(t, adapterPort) {
  const server = createServer((device) => {
    const adapter = connect({ host: '127.0.0.1', port: adapterPort() });
    const fromDevice = parser().on('packet', ({ cmd, messageId }) => {
      if (cmd === 'publish') device.write(generate({ cmd: 'puback', messageId }));
    });
    const fromAdapter = parser().on('packet', (packet) => {
      if (packet.cmd !== 'puback') device.write(generate(packet));
    });
    device.on('data', (bytes) => fromDevice.parse(bytes)).pipe(adapter);
    adapter.on('data', (bytes) => fromAdapter.parse(bytes));
    device.on('error', () => {}).on('close', () => adapter.destroy());
    adapter.on('error', () => {}).on('close', () => device.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return server.address().port;
}
