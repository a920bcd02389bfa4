import { debianPackages, startRabbitMq } from '../peers.ts';
import { run } from '../program.ts';
import type { Contender } from './server.ts';

export const RABBITMQ: Contender = {
  name: 'rabbitmq',
  product: 'rabbitmq',
  firstWarmUpSeconds: 3,
  async install() {
    await debianPackages('rabbitmq-server');
    const { stdout } = await run('dpkg-query', ['--show', 'rabbitmq-server']);
    return `RabbitMQ ${/\d[\d.]*/.exec(stdout)?.[0]}`;
  },
  async start(rig) {
    // Erlang's idle schedulers spin, which would count as CPU spent on messages.
    process.env.RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS = '+sbwt none +sbwtdcpu none +sbwtdio none';
    const broker = await startRabbitMq({ mqtt: true });
    const { username, password, pid, output, stop } = broker;
    const url = `amqp://${username}:${password}@127.0.0.1:${broker.port}`;
    await rig.consumer.remote.attachToBroker(url, '/topic/telemetry');
    return { pid, port: broker.mqttPort, sharedLogin: { username, password }, output, stop };
  },
};
