import { rabbitMqService } from '../rabbitmq.ts';

async function onVersion(version) {
  const { start, ...needs } = await rabbitMqService(version);
  return { ...needs, before: start };
}

export default { 'RabbitMQ 3': () => onVersion(3), 'RabbitMQ 4': () => onVersion(4) };
