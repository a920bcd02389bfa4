import { startRabbitMqService } from '../rabbitmq.ts';

export default () => ({
  startsInClone: true,
  packages: ['rabbitmq-server'],
  after: { 'apt-get install': startRabbitMqService },
});
