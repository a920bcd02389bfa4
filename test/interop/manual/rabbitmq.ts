/** Starts Debian's RabbitMQ in a page's machine, as its service would be after `apt-get install rabbitmq-server`. */
export async function startRabbitMqService(machine) {
  const server = 'cd /var/lib/rabbitmq; HOME=$PWD exec /usr/lib/rabbitmq/bin/rabbitmq-server';
  await machine.start('rabbitmq', server, ['…completed with … plugins.'], { user: 'rabbitmq', cwd: '/' });
}
