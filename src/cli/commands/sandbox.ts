import { dialable } from '../../bundled/sandbox/adapter-defaults.ts';
import { type RunningSandbox, type SandboxPortName, startSandbox } from '../../bundled/sandbox/sandbox.ts';
import { tuneV8 } from '../../launcher/v8-flags.ts';
import { urlHostOf } from '../../util/peer-address.ts';
import { defineCommand } from '../command.ts';
import { stopRequested } from '../stop-signal.ts';
import { accessOf, portOf, SERVER_FLAGS } from './registry-flags.ts';

const PORT_NAMES: readonly SandboxPortName[] = ['mqtt', 'mqtts', 'amqp', 'registry', 'http', 'health'];

export default defineCommand({
  help: `Run the adapter with a registry, demo devices and a small AMQP network
It prints what to try, and then each message. Port 0 picks a free port. The settings of "serve" apply too.`,
  flags: {
    'mqtt-port': { value: '<port>', help: 'For devices (1883)' },
    'mqtts-port': { value: '<port>', help: 'For devices, over TLS (8883)' },
    'amqp-port': { value: '<port>', help: 'For applications (15672)' },
    'health-port': { value: '<port>', help: 'For the console, health checks and metrics (8088)' },
    'registry-port': { value: '<port>', help: "For the registry's AMQP APIs (25672)" },
    ...SERVER_FLAGS,
    quiet: { help: 'Print no messages. Telemetry then needs an application that consumes it' },
  },
  takesSettings: true,
  async run({ flags, settings, json, print }) {
    const access = accessOf(flags);
    const stop = stopRequested();
    tuneV8();
    const sandbox = await startSandbox({
      ...access,
      ports: Object.fromEntries(PORT_NAMES.map((name) => [name, portOf(flags, `${name}-port`)])),
      dataDirectory: flags['data-dir'],
      databaseUrl: flags.database,
      imports: flags.import,
      print: flags.quiet ? 'off' : json ? 'json' : 'text',
      env: process.env,
      argv: settings,
    });
    const { ports, dataDirectory, certificates } = sandbox;
    void sandbox.ready.then(() => {
      const text = welcome(sandbox, dialable(access.host), flags['data-dir'] !== undefined);
      print(text, { msg: 'sandbox ready', ports, dataDirectory, certificates });
    });
    await stop;
    await sandbox.stop();
  },
});

function welcome(sandbox: RunningSandbox, host: string, ownData: boolean): string {
  const { ports, dataDirectory, certificates, asksForToken } = sandbox;
  const urlHost = urlHostOf(host);
  const target = `${host === '127.0.0.1' ? '' : ` -h ${host}`}${ports.mqtt === 1883 ? '' : ` -p ${ports.mqtt}`}`;
  const publish = `mosquitto_pub${target} -u 'sensor1@DEFAULT_TENANT' -P hono-secret`;
  const dataFlag = ownData ? ` --data-dir '${dataDirectory.replaceAll("'", "'\\''")}'` : '';
  return `
The Mooring sandbox is ready. Ctrl-C stops it.

  Devices       mqtt://${urlHost}:${ports.mqtt}  mqtts://${urlHost}:${ports.mqtts}
  Applications  amqp://${urlHost}:${ports.amqp}  (telemetry/DEFAULT_TENANT, event/DEFAULT_TENANT, command/DEFAULT_TENANT)
  Registry      http://${urlHost}:${ports.http}/v1  amqp://${urlHost}:${ports.registry}
  Console       http://127.0.0.1:${ports.health}/${asksForToken ? `  (for its password: mooring token show${dataFlag})` : ''}
  Data          ${dataDirectory}
  Certificates  ${certificates}

Try this in another terminal:

  ${publish} -t telemetry -m '{"temp": 5}'
  ${publish} -t event -q 1 -m '{"alarm": 1}'

Add a device of your own (in a clone, write "npx mooring"):

  mooring device add pump --password s3cret${dataFlag}
`;
}
