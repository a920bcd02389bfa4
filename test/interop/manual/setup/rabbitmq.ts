import { startRabbitMqService } from '../rabbitmq.ts';

export default () => ({ packages: ['rabbitmq-server'], before: startRabbitMqService });
