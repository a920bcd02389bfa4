/** Runs in the browser. Whatever a device may have supplied is only ever added as a text node. */
export const SCRIPT = `
const INTERVAL_MS = 1000;
const POINTS = 120;
const MAX_LINKS = 200;
const byId = (id) => document.getElementById(id);
const exact = new Intl.NumberFormat('en', { maximumFractionDigits: 0 }).format;
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 }).format;
const plotted = { connections: [], forwarded: [], failed: [] };
let previous;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const verdict = (isGood, text) => element('span', { className: isGood ? 'good' : 'bad' }, text);
const whole = (...children) => element('span', { className: 'whole' }, ...children);
const bar = (share) => element('meter', { value: Math.min(1, share), low: 0.7, high: 0.9, optimum: 0 });

function usage({ used, limit }) {
  if (limit === undefined) return short(used);
  return whole(short(used) + ' of ' + short(limit), bar(limit > 0 ? used / limit : 1));
}

function fill(id, items, cellsOf) {
  const body = byId(id);
  // Redrawing would take away the text that somebody is about to copy.
  if (!getSelection().isCollapsed && body.contains(getSelection().anchorNode)) return;
  const rows = items.map((item) => element('tr', {}, ...cellsOf(item).map((cell) => element('td', {}, cell ?? ''))));
  const none = element('tr', {}, element('td', { colSpan: 9 }, element('small', {}, 'None')));
  body.replaceChildren(...(rows.length > 0 ? rows : [none]));
}

function plot(id, value) {
  const values = plotted[id];
  if (values.push(value) > POINTS) values.shift();
  const peak = Math.max(...values);
  const step = 100 / Math.max(1, values.length - 1);
  const points = values.map((one, index) => [index * step, 98 - (94 * one) / (peak || 1)]);
  byId(id).querySelector('polyline').setAttribute('points', points.join(' '));
  byId(id).querySelector('output').textContent = exact(value);
  byId(id).querySelector('small').textContent = 'peak ' + exact(peak);
}

function showLoad(status) {
  const seconds = previous ? (status.at - previous.at) / 1000 : 0;
  const rate = (now, before) => (seconds > 0 && now > before ? (now - before) / seconds : 0);
  plot('connections', status.connections);
  if (previous) for (const id of ['forwarded', 'failed']) plot(id, rate(status[id], previous[id]));
  fill('actors', status.actors, ({ name, state, cpuSeconds, eventLoopDelaySeconds = 0, mailboxDepth = 0, restarts }) => {
    const load = rate(cpuSeconds, previous?.actors.find((actor) => actor.name === name)?.cpuSeconds);
    const cpu = whole(bar(load), ' ' + exact(load * 100) + '%');
    const delay = exact(eventLoopDelaySeconds * 1000) + ' ms';
    return [name, verdict(state === 'ready', state), cpu, delay, exact(mailboxDepth), restarts];
  });
  previous = status;
}

function showParts({ ready, host, profile, rssBytes, staleAnswers, tenants, peers, links }) {
  byId('state').replaceChildren(verdict(ready, ready ? 'Ready' : 'Not ready'));
  byId('grace').textContent = staleAnswers > 0 ? 'Registry failing: ' + exact(staleAnswers) + ' expired answers in use' : '';
  byId('about').textContent = [host, 'profile ' + profile, exact(rssBytes / 2 ** 20) + ' MiB resident'].join(' · ');
  fill('tenants', tenants, (one) => [one.tenantId, ...[one.connections, one.minutes, one.bytes].map(usage)]);
  fill('peers', peers, ({ name, actor, address, up, lastError }) => {
    const state = element('span', {}, verdict(up, up ? 'connected' : 'down'), lastError ? ': ' + lastError : '');
    return [name, actor, address, state];
  });
  const troubledFirst = links.toSorted((a, b) => b.queued - a.queued || a.attached - b.attached).slice(0, MAX_LINKS);
  fill('links', troubledFirst, ({ address, role, actor, attached, credit, queued }) => {
    const state = verdict(attached, attached ? 'attached' : 'detached');
    return [(role === 'sender' ? '→ ' : '← ') + address, whole(actor), state, exact(credit), exact(queued)];
  });
}

function showCloses({ closes }) {
  fill('closes', closes, ({ at, tenantId, deviceId, clientId, address, subject, kind, reason, detail, advice }) => {
    const time = new Date(at).toLocaleTimeString('en-GB');
    const remedy = advice.split('\\x60').map((part, index) => (index % 2 ? element('code', {}, part) : part));
    const story = kind + ': ' + detail + (subject ? '. Certificate: ' + subject : '');
    return [time, tenantId, deviceId, clientId, address, verdict(false, reason), story, element('span', {}, ...remedy)];
  });
}

async function refresh(...views) {
  const search = byId('search').value;
  // Not a relative address: fetch refuses one if the page's own has a login in it.
  const address = location.origin + location.pathname + 'status.json?' + new URLSearchParams({ search });
  try {
    const status = await (await fetch(address, { signal: AbortSignal.timeout(10000) })).json();
    for (const view of views) view(status);
    if (search === byId('search').value) showCloses(status);
  } catch {
    byId('state').replaceChildren(verdict(false, 'No answer'));
  }
}

async function follow() {
  await refresh(showLoad, showParts);
  setTimeout(follow, INTERVAL_MS);
}

byId('search').addEventListener('input', () => refresh());
follow();
`;
