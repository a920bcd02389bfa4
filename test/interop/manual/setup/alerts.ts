import { parse } from 'yaml';
import { ADVICE } from '../../../../src/observability/advice.ts';
import { until } from '../../../support/until.ts';

const DEVICE = '-u sensor1@DEFAULT_TENANT -P hono-secret';
const MESSAGES = 'hono_messages_received_seconds_count';

/** For each alert, series by the minute that must raise it, and series that must not. */
const CASES = {
  MooringDown: [{ 'up{job="mooring"}': '0x20' }, { 'up{job="mooring"}': '1x20', 'up{job="other"}': '0x20' }],
  MooringPeerDown: [
    { 'mooring_peer_up{actor="a"}': '0x20', 'mooring_peer_up{actor="b"}': '1x20' },
    { mooring_peer_up: '1x19 0', 'mooring_peer_up{peer="hono.notification.registry-device"}': '0x20' },
  ],
  MooringMessagesUndeliverable: [
    { [`${MESSAGES}{status="undeliverable"}`]: '0+6x20', [`${MESSAGES}{status="forwarded"}`]: '0+94x20' },
    { [`${MESSAGES}{status="undeliverable"}`]: '0+4x20', [`${MESSAGES}{status="unprocessable"}`]: '0+96x20' },
  ],
  MooringFull: [
    { 'mooring_closes_total{reason="memory-limit"}': '0+1x20' },
    { 'mooring_closes_total{reason="memory-limit"}': '9x20', 'mooring_closes_total{reason="taken-over"}': '0+9x20' },
  ],
  MooringRegistryFailing: [
    { mooring_registry_stale_answers: '0x10 5 0 5 0 5 0 5 0 5 0' },
    { mooring_registry_stale_answers: '0x18 5 0' },
  ],
  MooringLoginsFailing: [
    { 'hono_connections_attempts_total{outcome="unauthorized"}': '0+70x20' },
    {
      'hono_connections_attempts_total{outcome="unauthorized"}': '0+50x20',
      'hono_connections_attempts_total{outcome="succeeded"}': '0+900x20',
    },
  ],
  MooringActorBusy: [{ mooring_actor_cpu_seconds_total: '0+55x20' }, { mooring_actor_cpu_seconds_total: '0+45x20' }],
  MooringActorCrashed: [{ mooring_actor_restarts_total: '0x17 1x2' }, { mooring_actor_restarts_total: '1x20' }],
  MooringCommandsWaiting: [
    { mooring_stored_commands_oldest_waiting_seconds: '1200+60x20' },
    { mooring_stored_commands_oldest_waiting_seconds: '0+60x20' },
  ],
};

const rulesOf = async (machine) => parse(await machine.run('cat mooring-rules.yml')).groups[0].rules;

async function firesOnlyWhenItShould(machine, t) {
  t.deepEqual(
    (await rulesOf(machine)).map(({ alert }) => alert),
    Object.keys(CASES),
  );
  const tests = Object.entries(CASES).flatMap(([alert, cases]) =>
    cases.map((input, index) => ({
      name: `${alert} ${index === 0 ? 'fires' : 'is silent'}`,
      interval: '1m',
      input_series: Object.entries(input).map(([series, values]) => ({ series, values })),
      promql_expr_test: [
        {
          expr: `count(ALERTS{alertname="${alert}", alertstate="firing"})`,
          eval_time: '20m',
          exp_samples: index === 0 ? [{ labels: '{}', value: 1 }] : [],
        },
      ],
    })),
  );
  await machine.write('all.json', JSON.stringify({ rule_files: ['mooring-rules.yml'], tests }));
  await machine.run('promtool test rules all.json');
}

/** Prometheus has scraped a series for each selector, with the labels that its rule groups by or prints. */
async function namesExist(machine, t) {
  for (const { alert, expr, annotations } of await rulesOf(machine)) {
    const grouped = [...expr.matchAll(/by \((.*?)\)/g)].map(([, names]) => names.split(', '));
    const printed = [...annotations.summary.matchAll(/\$labels\.(\w+)/g)].map(([, name]) => name);
    for (const names of grouped) t.true(new Set(printed).isSubsetOf(new Set(names)), alert);
    const selectors = expr.replace(/by \(.*?\)|\[\w+\]/g, '').match(/\b[a-z_]+\b(?!\()(\{.*?\})?/g);
    for (const selector of selectors.filter((name) => !['sum', 'min', 'max'].includes(name))) {
      const query = `curl --fail --silent http://127.0.0.1:9090/api/v1/series --data-urlencode 'match[]=${selector}'`;
      const labels = await until(async () => JSON.parse(await machine.run(query)).data[0]).catch(() => {
        throw new Error(`The adapter has no ${selector}`);
      });
      for (const name of [...grouped.flat(), ...printed]) t.truthy(labels[name], `${selector} has ${name}`);
    }
    for (const reason of /reason=~?"(.*?)"/.exec(expr)?.[1].split('|') ?? []) t.true(reason in ADVICE, reason);
  }
}

export default () => ({
  packages: ['prometheus'],
  // A series appears on first use, so the adapter is given each kind of trouble that the rules look for.
  async before(machine) {
    const settings = 'HONO_MQTT_MAX_CONNECTIONS=1 HONO_MESSAGING_SEND_MESSAGE_TIMEOUT=500 MOORING_TRUST_LOOPBACK=false';
    const log = await machine.start('sandbox', `${settings} mooring sandbox --quiet`, ['…sandbox is ready…']);
    const provoke = (login, reason) =>
      until(async () => {
        await machine.run(`! mosquitto_pub ${login} -q 1 -t telemetry -m on`);
        return log.output.includes(`"reason":"${reason}"`);
      }).catch(() => {
        throw new Error(`No ${reason} in the log:\n${log.output.slice(-3000)}`);
      });
    await machine.run('mooring command 4712 open --no-wait');
    await provoke(DEVICE, 'no-credit');
    await provoke(`${DEVICE}-wrong`, 'bad-credentials');
    await machine.start('device', `stdbuf -oL mosquitto_sub -d ${DEVICE} -t 'error///#'`, ['Subscribed…']);
    await provoke(DEVICE, 'adapter-connection-limit');
  },
  after: { 'promtool check rules': firesOnlyWhenItShould, 'promtool query': namesExist },
});
