import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parseAllDocuments } from 'yaml';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';
import { CACHE } from '../../peers/install.ts';
import { PROJECT } from '../machine.ts';
import { installInOpt, makeServerCertificate, startNetwork } from '../stand-ins.ts';

const VERSION = '1.37.0';
const VALIDATOR = join(CACHE, `kubernetes-validate-${VERSION}`);
/** A port that is bound to 127.0.0.1 does not answer here. */
const POD_ADDRESS = '127.0.0.2';
const run = promisify(execFile);

const dockerfile = readFileSync(join(PROJECT, 'Dockerfile'), 'utf8');
const ofImage = (instruction) => [...dockerfile.matchAll(new RegExp(`^${instruction} (.*)`, 'gm'))].at(-1)[1];

/** Rejects what Kubernetes' own schemas do not allow, unknown fields included. */
function validate(t, yaml) {
  const file = join(scratchDirectory(t), 'manifest.yaml');
  writeFileSync(file, yaml);
  const args = [join(VALIDATOR, 'bin/kubernetes-validate'), '--strict', '-k', VERSION, file];
  return run('python3', args, { env: { ...process.env, PYTHONPATH: VALIDATOR } });
}

/** Shell code for root that runs a command as the image's user, with a container's variables and mounts. */
function inContainer({ spec }, command) {
  const [{ name, env = [], volumeMounts }] = spec.containers;
  const [uid, gid] = ofImage('USER').split(':');
  const mounts = volumeMounts.map(({ name: volume, mountPath }) => {
    const secret = spec.volumes.find((candidate) => candidate.name === volume)?.secret.secretName;
    const source = secret ? `/srv/secrets/${secret}` : `/srv/${name}-${volume}`;
    return `${secret ? '' : `install -d -o ${uid} ${source}; `}mkdir -p ${mountPath}; mount --bind ${source} ${mountPath}`;
  });
  const variables = env.map((variable) => `${variable.name}=${variable.value}`).join(' ');
  return `exec unshare --mount bash -ec '${mounts.join('; ')}; cd ${ofImage('WORKDIR')}; echo started
    HOME=/ ${variables} exec setpriv --reuid ${uid} --regid ${gid} --clear-groups ${command}'`;
}

async function startPod(machine, t, template, services) {
  const [container] = template.spec.containers;
  const command = [...(container.command ?? JSON.parse(ofImage('ENTRYPOINT'))), ...(container.args ?? [])];
  await machine.start(container.name, inContainer(template, command.join(' ')), ['started'], { user: 'root' });

  const service = services.find(({ spec }) => spec.selector.app === template.metadata.labels.app);
  await machine.run(`echo '${POD_ADDRESS} ${service.metadata.name}' >> /etc/hosts`, { user: 'root' });
  const portNamed = (name) => container.ports.find((port) => port.name === name).containerPort;
  for (const { port, targetPort } of service.spec.ports) t.is(portNamed(targetPort), port);
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe].filter(Boolean);
  for (const { httpGet, tcpSocket } of probes) {
    const probe = httpGet
      ? `curl --fail http://${POD_ADDRESS}:${portNamed(httpGet.port)}${httpGet.path}`
      : `: < /dev/tcp/${POD_ADDRESS}/${portNamed(tcpSocket.port)}`;
    await until(() => machine.run(`${probe}; echo ok`).catch(() => false), 60_000);
  }
}

async function playCluster(machine, t, { code }) {
  const all = (pattern) => [...code.matchAll(pattern)].map(([, value]) => value);
  const secret = `/srv/secrets/${all(/secret generic (\S+)/g)}`;
  await machine.run(`sudo install -D -m 644 -t ${secret} ${all(/--from-file=(\S+)/g).join(' ')}`);

  const yaml = (await Promise.all(all(/ -f (\S+)/g).map((file) => machine.run(`cat ${file}`)))).join('---\n');
  await validate(t, yaml);
  await t.throwsAsync(validate(t, yaml.replace('readinessProbe', 'readyProbe')));
  const resources = parseAllDocuments(yaml).map((document) => document.toJS());
  const { Service, ...byKind } = Object.groupBy(resources, ({ kind }) => kind);
  const workloads = Object.values(byKind).flat();
  for (const { spec } of workloads) {
    t.deepEqual(spec.selector.matchLabels, spec.template.metadata.labels);
    await startPod(machine, t, spec.template, Service);
  }
  t.deepEqual(all(/ deployment\/(\S+)/g), [byKind.Deployment[0].metadata.name]);

  const [, pod, command] = /kubectl exec (\S+) -- (.*)/.exec(code);
  const { spec } = workloads.find(({ metadata }) => pod === `${metadata.name}-0`);
  return machine.run(inContainer(spec.template, command), { user: 'root' });
}

export default async () => {
  if (!existsSync(join(VALIDATOR, 'bin'))) {
    await run('python3', ['-m', 'pip', 'install', '--target', VALIDATOR, `kubernetes-validate==${VERSION}`]);
  }
  return {
    async before(machine) {
      await makeServerCertificate(machine, 'iot.example');
      await startNetwork(machine, ['broker.example']);
      // The image's layout. container.test.ts builds the image itself.
      await installInOpt(machine);
      await machine.run(
        `cp /opt/mooring/container/image.properties /opt/mooring; install -d -m 1777 /var/lib/mooring
        echo '${POD_ADDRESS} iot.example' >> /etc/hosts`,
        { user: 'root' },
      );
    },
    instead: { 'kubectl apply': playCluster },
    after: { mosquitto_pub: (machine) => machine.terminals.get('network').shows(['…device=pump started']) },
  };
};
