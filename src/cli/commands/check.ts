import { loadSettings } from '../../config/load.ts';
import { rethrowWith } from '../../config/redaction.ts';
import type { ListenAddress, Settings } from '../../config/settings.ts';
import { DEFAULT_TENANT, isUsableTenantId } from '../../hono/tenant-id.ts';
import { createMappers } from '../../mapping/mappers.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { adapterSources } from '../adapter-settings.ts';
import { defineCommand, UsageError } from '../command.ts';
import { table } from '../help.ts';
import { PEER_FLAGS } from '../peer-urls.ts';
import { hostWarnings, probeAll } from '../probes.ts';
import { profileWarning } from '../profile-warning.ts';

export default defineCommand({
  help: `Validate the settings, show them, and try each peer
It takes the same settings as serve, and opens no port. Secrets are masked.
On the AMQP network it attaches one tenant's links, which may create its queues. On a broker it also
sends itself a trial message, through a queue that no application reads.`,
  flags: { ...PEER_FLAGS, tenant: { value: '<id>', help: 'Whose links to attach. Default: DEFAULT_TENANT' } },
  takesSettings: true,
  async run(invocation) {
    const { tenant = DEFAULT_TENANT } = invocation.flags;
    if (!isUsableTenantId(tenant)) throw new UsageError('--tenant is not a tenant id that an AMQP address can hold');
    const { settings, given, redact, ...loaded } = loadSettings(adapterSources(invocation));
    await createMappers(settings).catch(rethrowWith(redact));
    const [peers, ofProfile, ofHosts] = await Promise.all([
      probeAll(settings, tenant).then(redact, rethrowWith(redact)),
      profileWarning(settings),
      hostWarnings(settings).then(redact),
    ]);
    const registryRoutes = peers.some(({ routesCommands }) => routesCommands);
    const effective = redact(summaryOf(settings, peers.find(({ scheme }) => scheme)?.scheme, registryRoutes));
    const found = [
      registryRoutes ? undefined : ofProfile,
      ...ofHosts,
      ...peers.flatMap(({ warning, trial }) => [warning, trial?.notTried]),
    ].filter((warning) => warning !== undefined);
    const warnings = [...new Set([...loaded.warnings, ...found])];
    const links = peers.flatMap((probe) => probe.links ?? []);
    const trials = peers.flatMap(({ trial }) => (trial && !trial.notTried ? [trial] : []));
    const sections: [title: string, rows: (readonly [string, string])[]][] = [
      [
        'Set (all else has its default)',
        given.map(({ name, value, origin }) => [name, `${printable(value)}  (${origin})`]),
      ],
      ['In effect', Object.entries(effective).map(([name, value]) => [name, String(value)])],
      ['Warnings', warnings.map((warning) => ['!', warning])],
      [
        'Peers',
        peers.map(({ peer, address, problem }) => [`${peer} at ${address}`, problem ? `FAILED: ${problem}` : 'ok']),
      ],
      [
        `Links of ${printable(tenant)}`,
        links.map(({ role, address, problem }) => [
          printable(`${role === 'sender' ? 'send to' : 'receive from'} ${address}`),
          problem ? `FAILED: ${printable(problem)}` : 'ok',
        ]),
      ],
      [
        'Trial message',
        trials.map(({ address, problem }) => [
          printable(`through ${address}`),
          problem ? `FAILED: ${printable(problem)}` : 'ok',
        ]),
      ],
    ];
    const text = sections.filter(([, rows]) => rows.length > 0).map(([title, rows]) => `${title}:\n${table(rows)}`);
    invocation.print(text.join('\n\n'), { given, effective, warnings, peers });
    const failed = peers.filter(({ problem }) => problem !== undefined);
    if (failed.length > 0) throw new UserError(`Not reachable: ${failed.map(({ peer }) => peer).join(', ')}`);
    const undelivered = trials.find(({ problem }) => problem !== undefined);
    if (undelivered) throw new UserError(printable(`The network does not take a message: ${undelivered.problem}`));
    const refused = links.find(({ problem }) => problem !== undefined);
    if (refused === undefined) return;
    const otherTenant = invocation.flags.tenant === undefined ? '. To try another tenant, use --tenant' : '';
    throw new UserError(printable(`The network refuses ${refused.address}: ${refused.problem}${otherTenant}`));
  },
});

function summaryOf(
  { profile, mqtt, health, runtime }: Settings,
  scheme: string | undefined,
  registryRoutes: boolean,
): Record<string, string | number | boolean> {
  const shown = (address: ListenAddress | undefined): string => (address ? `${address.host}:${address.port}` : 'off');
  const { authenticationRequired, maxPayloadSize, maxConnections } = mqtt;
  const { shards, links, singleThread, dataDirectory } = runtime;
  return {
    profile,
    ...(scheme && { broker: scheme }),
    ...(registryRoutes && { commands: 'routed by the registry' }),
    mqtt: shown(mqtt.insecure),
    mqtts: shown(mqtt.secure),
    ws: shown(mqtt.webSocket),
    wss: shown(mqtt.secureWebSocket),
    health: shown(health.insecure),
    healthTls: shown(health.secure),
    ...{ authenticationRequired, maxPayloadSize, maxConnections },
    ...{ shards, links, singleThread, dataDirectory },
  };
}
