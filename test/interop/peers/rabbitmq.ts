import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { freePorts, LOGIN, launch, loopbackCertificate, privateDirectory, supervise } from './broker-process.ts';
import { condaPackage, debianPackages } from './install.ts';

/**
 * Resolves to the folder of RabbitMQ's own scripts, and the `PATH` that has its Erlang. Version 3 is Debian's and
 * version 4 conda-forge's. The wrappers that they put on the `PATH` would switch to other users and directories.
 */
export async function installRabbitMq(version) {
  if (version === 3) {
    await debianPackages('rabbitmq-server');
    return { scripts: '/usr/lib/rabbitmq/bin', path: process.env.PATH };
  }
  const prefix = await condaPackage('rabbitmq-server', '4.2.5');
  return {
    prefix,
    scripts: join(prefix, 'lib/rabbitmq/sbin'),
    path: join(prefix, 'bin') + delimiter + process.env.PATH,
  };
}

/**
 * RabbitMQ 3 or 4 on loopback. Resolves to `{port, tlsPort, mqttPort, caPath, username, password, pid, output(),
 * control(...args), queueList(), kill(signal), start(), stop()}`, where `control` runs rabbitmqctl. `mqtt` adds the MQTT plugin,
 * `durableQueues` and `quorumQueues` are declared at start, and `config` holds further lines for rabbitmq.conf. The user
 * may neither declare nor read a queue with `/forbidden` in its name, and may not declare one with `/declared`.
 */
export async function startRabbitMq({
  version = 3,
  mqtt = false,
  durableQueues = [],
  quorumQueues = [],
  config = [],
} = {}) {
  const { scripts, path } = await installRabbitMq(version);
  await debianPackages('openssl');
  const directory = privateDirectory('rabbitmq');
  const write = (name, text) => {
    writeFileSync(join(directory, name), text);
    return join(directory, name);
  };
  const [port, tlsPort, mqttPort, nodePort, epmdPort] = await freePorts(5);
  const { key, cert } = loopbackCertificate(directory);
  const settings = [
    `listeners.tcp.1 = 127.0.0.1:${port}`,
    `listeners.ssl.1 = 127.0.0.1:${tlsPort}`,
    `ssl_options.certfile = ${cert}`,
    `ssl_options.keyfile = ${key}`,
    'distribution.listener.interface = 127.0.0.1',
    `load_definitions = ${write('definitions.json', JSON.stringify(definitions(durableQueues, quorumQueues)))}`,
    ...(mqtt ? [`mqtt.listeners.tcp.1 = 127.0.0.1:${mqttPort}`] : []),
    ...config,
  ];
  const env = {
    PATH: path,
    HOME: directory,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(epmdPort),
    ERL_CRASH_DUMP_SECONDS: '0',
    RABBITMQ_NODENAME: 'mooring@localhost',
    RABBITMQ_DIST_PORT: String(nodePort),
    RABBITMQ_CONF_ENV_FILE: write('rabbitmq-env.conf', ''),
    RABBITMQ_CONFIG_FILE: write('rabbitmq.conf', `${settings.join('\n')}\n`),
    RABBITMQ_ENABLED_PLUGINS_FILE: write('plugins', `[rabbitmq_amqp1_0${mqtt ? ',rabbitmq_mqtt' : ''}].`),
    RABBITMQ_MNESIA_BASE: join(directory, 'data'),
    RABBITMQ_LOG_BASE: join(directory, 'log'),
    RABBITMQ_LOGS: '-',
    // With this the script replaces itself with the Erlang VM, so `pid` is the broker's.
    RABBITMQ_ALLOW_INPUT: 'true',
    RABBITMQ_SERVER_START_ARGS: '-noinput',
  };
  // Otherwise Erlang would leave a port mapper of its own behind, as a daemon.
  const portMapper = await launch('epmd', ['-d'], env, 'epmd running');
  const control = (...args) =>
    promisify(execFile)(join(scripts, 'rabbitmqctl'), args, { env: { ...process.env, ...env } }).then(
      ({ stdout }) => stdout,
    );
  const queueList = () => control('list_queues', '--silent', 'name');
  return supervise(
    { control, queueList, port, tlsPort, mqttPort: mqtt ? mqttPort : undefined, caPath: cert },
    () => launch(join(scripts, 'rabbitmq-server'), [], env, 'Server startup complete'),
    async () => {
      await portMapper.kill();
      rmSync(directory, { recursive: true, force: true });
    },
  );
}

function definitions(durableQueues, quorumQueues) {
  const queue = (name, type) => ({ name, vhost: '/', durable: true, auto_delete: false, arguments: type });
  return {
    vhosts: [{ name: '/' }],
    users: [{ name: LOGIN.username, password: LOGIN.password, tags: '' }],
    permissions: [
      {
        user: LOGIN.username,
        vhost: '/',
        configure: '^(?!.*/(forbidden|declared))',
        write: '.*',
        read: '^(?!.*/forbidden)',
      },
    ],
    queues: [
      ...durableQueues.map((name) => queue(name, {})),
      ...quorumQueues.map((name) => queue(name, { 'x-queue-type': 'quorum' })),
    ],
  };
}
