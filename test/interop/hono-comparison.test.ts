// The same scenarios against Hono's own MQTT adapter and against Mooring in its hono1.2 profile.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { ALLOWED, ALLOWED_EVERYWHERE } from './comparison/allowed.ts';
import { CONFIGURATIONS } from './comparison/configurations.ts';
import { differencesBetween } from './comparison/differences.ts';
import { observe } from './comparison/observe.ts';
import { installHonoAdapter } from './peers/hono-adapter.ts';

const PAGE = readFileSync(new URL('../../docs/differences.md', import.meta.url), 'utf8');
const TITLES = CONFIGURATIONS.flatMap(({ scenarios }) => Object.keys(scenarios));
const LISTED = Object.values(ALLOWED).flatMap(Object.entries);

let [hono, mooring] = [];

async function observeAll(product) {
  return Object.assign({}, ...(await Promise.all(CONFIGURATIONS.map((one) => observe(product, one)))));
}

test.before(async () => {
  await installHonoAdapter();
  [hono, mooring] = await Promise.all(['hono', 'mooring'].map(observeAll));
});

const differencesIn = (title) => differencesBetween(hono[title], mooring[title]);

test('Mooring differs from Hono in the listed ways, and in no others', (t) => {
  const isGeneral = (difference) => Object.values(ALLOWED_EVERYWHERE).some((pattern) => pattern.test(difference));
  const lines = ([title, differences]) => differences.map((difference) => `${title} > ${difference}`);
  const found = TITLES.flatMap((title) => lines([title, differencesIn(title).filter((one) => !isGeneral(one))]));
  const listed = LISTED.flatMap(lines);
  t.deepEqual(
    { new: found.filter((line) => !listed.includes(line)), gone: listed.filter((line) => !found.includes(line)) },
    { new: [], gone: [] },
  );
  for (const [subject, pattern] of Object.entries(ALLOWED_EVERYWHERE)) {
    t.true(
      TITLES.flatMap(differencesIn).some((difference) => pattern.test(difference)),
      `${subject}: no longer differs`,
    );
  }
});

test('the list has the subjects that the manual marks as seen', (t) => {
  const marked = [...PAGE.matchAll(/^\| (.+?) \|.*\| Yes \|$/gm)].map(([, subject]) => subject);
  t.deepEqual(marked.sort(), Object.keys({ ...ALLOWED, ...ALLOWED_EVERYWHERE }).sort());
});

// Two adapters that both failed everything would agree too.
test('the scenarios reach the application and the devices, and see types', (t) => {
  t.is(new Set(TITLES).size, TITLES.length);
  const usable = TITLES.filter((title) => /^(seeded|a device on|a certificate$|anonymous on t\/\$T\/d)/.test(title));
  for (const title of usable) t.not(Object.keys(hono[title].messages).length, 0, title);
  t.like(hono['a device on c///q/#'].seen, {
    'command 1': 'publish c///q/004id-1app/set qos 1: on',
    'outcome 1': 'accepted',
  });
  t.like(hono['defaults of each type'].messages['event/$T'][0], {
    'properties.content-type': 'symbol application/octet-stream',
    'application.text': 'string text',
    'application.300': 'int 300',
    'application.2147483648': 'long 2147483648',
    'application.2.0': 'double 2',
  });
});
