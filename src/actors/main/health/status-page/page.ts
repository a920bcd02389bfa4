import { hash } from 'node:crypto';
import { SCRIPT } from './script.ts';

const STYLE = `
:root { color-scheme: light dark; font: 14px/1.4 system-ui, sans-serif;
  --card: light-dark(#fff, #1b2129); --rule: light-dark(#dde3ea, #303a46); --faint: light-dark(#5b6875, #97a4b2);
  --line: light-dark(#1769aa, #6cb6ff); --good: light-dark(#17753a, #5dd184); --bad: light-dark(#bd2130, #ff8585); }
body { max-width: 1280px; margin: 0 auto; padding: 16px; background: light-dark(#f3f5f8, #11151a); }
header { display: flex; flex-wrap: wrap; gap: 4px 16px; align-items: baseline; margin-bottom: 12px; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0 0 6px; font-size: 14px; }
main { display: grid; grid-template-columns: repeat(6, minmax(0, 1fr)); gap: 12px; }
section { grid-column: span 3; padding: 12px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); }
.plot { grid-column: span 2; }
.wide { grid-column: span 6; }
@media (max-width: 800px) { section, .plot { grid-column: span 6; } }
output { font-size: 26px; }
small, th, #about { color: var(--faint); }
.plot small { float: right; }
svg { display: block; width: 100%; height: 80px; border-bottom: 1px solid var(--rule); }
polyline { fill: none; stroke: var(--line); stroke-width: 2; vector-effect: non-scaling-stroke; }
#failed polyline { stroke: var(--bad); }
.rows { max-height: 300px; overflow: auto; }
.wide .rows { max-height: 480px; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { position: sticky; top: 0; background: var(--card); font-weight: 500; text-align: left; }
th, td { padding: 3px 12px 3px 0; vertical-align: top; }
td { border-top: 1px solid var(--rule); overflow-wrap: break-word; max-width: 26em; unicode-bidi: plaintext; }
meter { width: 48px; margin-left: 6px; }
input { width: min(100%, 24em); box-sizing: border-box; margin-bottom: 6px; padding: 4px 8px; font: inherit; }
.good { color: var(--good); }
.bad { color: var(--bad); }
.good, .bad, .whole { white-space: nowrap; }
`;

const plot = (id: string, title: string): string => `<section class="plot" id="${id}"><small></small><h2>${title}</h2>
<output aria-live="off"></output><svg viewBox="0 0 100 100" preserveAspectRatio="none"><polyline/></svg></section>`;

const table = (id: string, columns: string): string =>
  `<div class="rows"><table><thead><tr><th>${columns.replaceAll(', ', '<th>')}<tbody id="${id}"></table></div>`;

export const PAGE = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Mooring</title>
<link rel="icon" href="data:,"><style>${STYLE}</style>
<header><h1>Mooring</h1><strong id="state" role="status"></strong><strong id="grace" class="bad" role="status"></strong><span id="about"></span></header>
<main>
${plot('connections', 'Connections')}
${plot('forwarded', 'Messages forwarded per second')}
${plot('failed', 'Messages failed per second')}
<section><h2>Actors</h2>${table('actors', 'Actor, State, CPU, Loop delay, Mailbox, Restarts')}</section>
<section><h2>Tenants</h2>${table('tenants', 'Tenant, Connections, Minutes, Bytes')}</section>
<section><h2>Peers</h2>${table('peers', 'Peer, Actor, Address, State')}</section>
<section><h2>Links</h2>${table('links', 'Address, Actor, State, Credit, Queued')}</section>
<section class="wide"><h2>Recent refusals and disconnects</h2>
<input id="search" type="search" aria-label="Search" placeholder="Device, client id, address, tenant or reason">
${table('closes', 'Time, Tenant, Device, Client id, Address, Reason, What happened, What to do')}</section>
</main>
<script>${SCRIPT}</script>
`;

const source = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;

/** Only the page's own script runs, and it cannot turn text into markup. */
export const POLICY = [
  "default-src 'none'",
  "connect-src 'self'",
  'img-src data:',
  `script-src ${source(SCRIPT)}`,
  `style-src ${source(STYLE)}`,
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');
