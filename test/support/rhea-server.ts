import { once } from 'node:events';
import rhea from 'rhea';

/**
 * A plain rhea server that takes any login and any link. `stop` cuts every connection, and `start` listens on the same
 * port again. `links` holds the open ones, each with its `address`.
 */
export async function listenRhea(t, options = {}) {
  const container = rhea.create_container(options);
  const connections = new Set();
  const links = new Set();
  let listener = null;
  container.sasl_server_mechanisms.enable_anonymous();
  container.sasl_server_mechanisms.enable_plain(() => true);
  container.on('connection_open', ({ connection }) => connections.add(connection));
  container.on('disconnected', ({ connection }) => forget(connection)).on('error', () => {});
  for (const role of ['sender', 'receiver']) {
    const terminus = role === 'sender' ? 'source' : 'target';
    container.on(`${role}_open`, ({ [role]: link }) => {
      link[`set_${terminus}`](link[terminus]);
      links.add(Object.assign(link, { address: link[terminus].address }));
    });
    container.on(`${role}_close`, ({ [role]: link }) => links.delete(link));
  }

  function forget(connection) {
    connections.delete(connection);
    for (const link of links) if (link.connection === connection) links.delete(link);
  }

  const server = {
    container,
    links,
    port: 0,
    dropConnections() {
      for (const connection of connections) {
        connection.socket?.destroy();
        // rhea does not notice a socket that is destroyed, and would keep its heartbeat timer.
        connection.eof();
        forget(connection);
      }
    },
    async start() {
      listener = container.listen({ host: '127.0.0.1', port: server.port, tcp_no_delay: true });
      await once(listener, 'listening');
      server.port = listener.address().port;
    },
    stop() {
      listener.close();
      server.dropConnections();
    },
  };
  t.teardown(server.stop);
  await server.start();
  return server;
}

/** Answers a request of one of Hono's request-response APIs. A `body` that is not a Buffer is sent as JSON. */
export function sendReply({ connection, message }, { status, body, cacheControl }) {
  const content = body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  connection
    .find_sender((link) => link.address === message.reply_to && link.is_open())
    ?.send({
      correlation_id: message.message_id,
      content_type: 'application/json',
      application_properties: {
        status: rhea.types.wrap_int(status),
        ...(cacheControl && { cache_control: cacheControl }),
      },
      body: content && rhea.message.data_section(content),
    });
}

export function readRequest({ receiver, message }) {
  const [api, tenantId] = receiver.address.split('/');
  const { subject, application_properties: properties = {}, body } = message;
  return { api, tenantId, subject, properties, body: body?.content && JSON.parse(body.content) };
}

/**
 * Returns a function that settles a delivery as `accepted`, `released` or `rejected`. rhea gives all that is settled in
 * one tick the same outcome, so a different one waits for the next turn.
 */
export function settler() {
  let queue = Promise.resolve();
  let last = 'accepted';
  return (delivery, kind, condition) => {
    const method = { accepted: 'accept', released: 'release', rejected: 'reject' }[kind];
    if (last !== (condition ?? kind)) queue = queue.then(() => new Promise(setImmediate));
    last = condition ?? kind;
    queue = queue.then(() => delivery[method](condition && { condition }));
  };
}
