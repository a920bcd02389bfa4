import test from 'ava';
import { checkCommandSpans } from '../support/command-spans.ts';
import { startSite } from '../support/site.ts';

const site = await startSite();
test.after.always(() => site.close());

const annotationsOf = (app) => app.events()[0]?.message_annotations;

for (const [profile, lastSpan] of [
  ['hono1', 'forward Event'],
  ['hono1.2', 'unregister command consumer'],
]) {
  test(`${profile}: subscriptions, commands and responses have their spans`, (t) =>
    checkCommandSpans(t, site, { settings: { MOORING_PROFILE: profile }, annotationsOf, lastSpan }));
}
