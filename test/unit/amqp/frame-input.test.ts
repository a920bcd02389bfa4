import { once } from 'node:events';
import test from 'ava';
import { decodeMessage } from '../../../src/amqp/message.ts';
import { startPeer } from '../../support/amqp-peer.ts';
import { until } from '../../support/until.ts';

const BODIES = Array.from({ length: 30 }, (_, serial) => 'x'.repeat(7 * serial + 1));

/** From now on, what is written to the socket leaves in pieces of changing sizes, one in each turn. */
function cutWrites(socket, largest) {
  const write = socket.setNoDelay().write.bind(socket);
  let unsent = Buffer.alloc(0);
  let pieces = 0;
  function writePiece() {
    const size = 1 + ((7 * pieces++) % largest);
    write(unsent.subarray(0, size));
    unsent = unsent.subarray(size);
    if (unsent.length > 0) setImmediate(writePiece);
  }
  socket.write = (bytes) => {
    if (unsent.length === 0) setImmediate(writePiece);
    unsent = Buffer.concat([unsent, bytes]);
    return true;
  };
}

for (const largest of [3, 45, 500]) {
  test(`messages and a close are read whole from pieces of up to ${largest} bytes`, async (t) => {
    const { peer, client } = await startPeer(t);
    await until(() => client.up);
    const [bodies, errors] = [[], []];
    client.whenDown.add(() => errors.push(client.status().lastError));
    client.openReceiver('command/A', ({ bytes }) => bodies.push(String(decodeMessage(bytes).body)));
    const [{ sender, connection }] = await once(peer, 'sendable');
    cutWrites(connection.socket, largest);
    for (const body of BODIES) sender.send({ body });
    connection.close({ condition: 'x:done' });
    await until(() => errors.length > 0);
    t.deepEqual([bodies, errors], [BODIES, ['x:done']]);
  });
}
