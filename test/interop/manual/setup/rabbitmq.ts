import { rabbitMqService } from '../rabbitmq.ts';
import { keepsTenantsApart } from '../tenant-login.ts';

async function onVersion(version) {
  const { start, ...needs } = await rabbitMqService(version);
  const hook = keepsTenantsApart({ broker: `rabbitmq${version}`, registryPort: 26672, virtualHost: 'iot' });
  return { ...needs, before: start, after: { 'command pump start': hook } };
}

export default { 'RabbitMQ 3': () => onVersion(3), 'RabbitMQ 4': () => onVersion(4) };
