import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A proxy on loopback to a port on loopback. The caller ends it with `stop()`. */
export async function startProxy(targetPort) {
  const pairs = new Set();
  let stalled = false;

  function flow({ near, far }) {
    near.pipe(far);
    far.pipe(near);
  }

  function freeze({ near, far }) {
    near.unpipe(far);
    far.unpipe(near);
  }

  function destroy(pair) {
    pairs.delete(pair);
    pair.near.destroy();
    pair.far.destroy();
  }

  const server = createServer({ noDelay: true }, (near) => {
    const pair = { near, far: connect({ host: '127.0.0.1', port: targetPort, noDelay: true }), halfOpen: false };
    pairs.add(pair);
    near.on('error', () => {}).on('close', () => destroy(pair));
    pair.far.on('error', () => {}).on('close', () => pair.halfOpen || destroy(pair));
    if (!stalled) flow(pair);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const whole = () => [...pairs].filter(({ halfOpen }) => !halfOpen);

  return {
    port: server.address().port,
    /** Ends every connection at both ends. New ones work. */
    cut: () => pairs.forEach(destroy),
    /** No byte passes, also on new connections, until the function that it returns is called. None is lost. */
    stall() {
      stalled = true;
      whole().forEach(freeze);
      return () => {
        stalled = false;
        whole().forEach(flow);
      };
    },
    /** The bytes of today's clients vanish, while those of the target still reach them. */
    mute() {
      for (const { near, far } of whole()) near.unpipe(far).resume();
    },
    /** Ends every connection at the target only: the client's bytes vanish, and it is not told. New ones work. */
    halfOpen() {
      for (const pair of whole()) {
        pair.halfOpen = true;
        freeze(pair);
        pair.far.destroy();
        pair.near.resume();
      }
    },
    stop() {
      server.close();
      pairs.forEach(destroy);
    },
  };
}
