import test from 'ava';
import { sharedFakeSite } from '../support/fake-site.ts';
import { startSite } from '../support/site.ts';

const site = sharedFakeSite(test, { HONO_MESSAGING_ADDRESS_REWRITE_RULE: '(.+) site1/$1' });

test.serial('a response goes to the rewritten address', async (t) => {
  const tenant = site.tenant();
  const responses = site.network.at(`site1/command_response/${tenant.id}/app`);
  t.is(await (await tenant.connect(t)).publish('c///s/003abcapp/200'), 'puback');
  t.is(responses.messages.length, 1);
});

for (const replyId of ['a\nb', 'a\rb', 'a\u2028b', '..', 'a::b']) {
  test.serial(`a response with the reply id ${encodeURIComponent(replyId)} is refused`, async (t) => {
    const device = await site.tenant().connect(t);
    await site.endsWith(t, 'invalid-topic', async () => {
      t.is(await device.publish(`c///s/003abc${replyId}/200`), 'closed');
    });
  });
}

test('a command whose response would be refused is rejected', async (t) => {
  const bundled = await startSite();
  t.teardown(bundled.close);
  const app = await bundled.tenant(t, { d: [] });
  await app.subscriber(await bundled.adapter({}, t), 'd');
  const outcomeWith = (replyId) => app.request('d', 'id', { reply_to: `command_response/${app.id}/${replyId}` });
  for (const replyId of ['a\nb', 'd/a\u2028', '..']) t.like(await outcomeWith(replyId), { kind: 'rejected' });
  t.like(await outcomeWith('app'), { kind: 'accepted' });
});
