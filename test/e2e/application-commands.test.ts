// `consume` and `command` while their network comes and goes.
import { connect, createServer } from 'node:net';
import test from 'ava';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { freePorts } from '../interop/peers/broker-process.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

async function absentNetwork(t, login) {
  const [port] = await freePorts(1);
  const dataDirectory = scratchDirectory(t);
  const running = [];
  const stop = () => running.pop()?.close();
  t.teardown(stop);
  function run(...args) {
    const command = runMooring(t, [...args, '--network', `amqp://u:p@127.0.0.1:${port}`]);
    return { ...command, says: (pattern) => until(() => pattern.test(command.output.stderr), 30_000) };
  }
  async function start() {
    running.push(await startNetwork({ host: '127.0.0.1', port, dataDirectory, print: 'off', login }));
  }
  return { port, run, start, stop };
}

test('consume waits for its network, at the start and after a loss, and says so', async (t) => {
  const { port, run, start, stop } = await absentNetwork(t);
  const consume = run('consume', '--count', '1');
  await consume.says(/^Waiting for the network at 127.0.0.1:\d+: .*ECONNREFUSED/);
  await start();
  await consume.says(/Consuming/);
  await stop();
  await consume.says(/connection was lost\nWaiting/);
  await start();
  await consume.says(/Consuming.*Consuming/s);
  await (await (await connectBare(t, port)).sender('event/DEFAULT_TENANT')).send({ body: 'after the restart' });
  const { code, stdout } = await consume.ended;
  t.is(code, 0);
  t.regex(stdout, /after the restart/);
});

test('waiting ends at a signal, at the timeout of a command, and at a refused login', async (t) => {
  const { run, start } = await absentNetwork(t, { username: 'u', password: 'other' });
  const [stopped, late, refused] = [run('consume'), run('command', 'd', 'go', '--timeout', '1'), run('consume')];
  await Promise.all([stopped.says(/Waiting/), refused.says(/Waiting/)]);
  stopped.child.kill('SIGINT');
  t.like(await stopped.ended, { code: 0 });
  t.regex((await late.ended).stderr, /^Waiting.*\nmooring: Cannot connect .*ECONNREFUSED/);
  await start();
  t.regex((await refused.ended).stderr, /\nmooring: Cannot connect .*authenticate/);
});

test('command waits for its network, and says so if that is lost before the outcome', async (t) => {
  const [behind, { port, run }] = [await absentNetwork(t), await absentNetwork(t)];
  await behind.start();
  const { receiver } = await connectBare(t, behind.port);
  const { received } = await receiver('command/DEFAULT_TENANT', { autoaccept: false });
  const command = run('command', 'd', 'go', '--timeout', '60');
  await command.says(/Waiting/);
  const proxy = createServer(async (socket) => {
    const onward = connect(behind.port, '127.0.0.1').on('error', () => {});
    socket
      .on('error', () => {})
      .pipe(onward)
      .pipe(socket);
    await until(() => received.length > 0);
    for (const end of [socket, onward]) end.destroy();
  }).listen(port, '127.0.0.1');
  t.teardown(() => proxy.close());
  t.regex((await command.ended).stderr, /mooring: The command may or may not have been delivered/);
  t.is(received.length, 1);
});

test('the timeout of a command also holds for links that the network does not attach', async (t) => {
  const [behind, { port, run }] = [await absentNetwork(t), await absentNetwork(t)];
  await behind.start();
  const proxy = createServer((socket) => {
    const onward = connect(behind.port, '127.0.0.1').on('error', () => {});
    onward.pipe(socket.on('error', () => {}).on('close', () => onward.destroy()));
    socket.on('data', (bytes) => bytes.includes('DEFAULT_TENANT') || onward.write(bytes));
  }).listen(port, '127.0.0.1');
  t.teardown(() => proxy.close());
  for (const { output } of [[], ['--one-way']].map((how) => run('command', 'd', 'go', '--timeout', '3', ...how))) {
    await t.notThrowsAsync(until(() => /no attach for command.* in time/.test(output.stderr), 20_000));
  }
});
