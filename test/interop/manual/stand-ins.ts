// What several pages take for granted.

/** The sandbox's network on port 5672, under these host names. It takes any login. Its own registry is on `registryPort`. */
export async function startNetwork(machine, hosts, registryPort = 0) {
  await machine.run(`echo '127.0.0.1 ${hosts.join(' ')}' >> /etc/hosts`, { user: 'root' });
  const unused = ['mqtt', 'mqtts', 'http', 'health'].map((name) => `--${name}-port 0`).join(' ');
  const sandbox = `mooring sandbox --data-dir /tmp/network --amqp-port 5672 --registry-port ${registryPort} ${unused}`;
  return machine.start('network', sandbox, ['The Mooring sandbox is ready…']);
}

/** The files of tasks/tls.md: `server.pem`, `server-key.pem` and `server-ca.pem`. */
export function makeServerCertificate(machine, host) {
  return machine.run(`
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=${host} \\
      -addext subjectAltName=DNS:${host} -keyout server-key.pem -out server.pem
    cp server.pem server-ca.pem`);
}

/** Puts the clone where a server has it. */
export function installInOpt(machine) {
  return machine.run(
    `mkdir /opt/mooring; mount --rbind mooring /opt/mooring; ln -sf /opt/mooring/bin/mooring.js /usr/local/bin/mooring`,
    { user: 'root' },
  );
}
