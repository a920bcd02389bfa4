import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { lonelyDevice } from '../support/broker-profiles.ts';
import { brokerScenarios } from '../support/broker-scenarios.ts';
import { until } from '../support/until.ts';
import { startArtemis } from './peers/artemis.ts';

function ownScenarios(site, adapter) {
  test.serial('a message is kept although an application has made its address multicast', async (t) => {
    const amqp = await connectBare(t, site.network.port, site.network.login);
    await amqp.receiver({ address: 'event/multicast', capabilities: ['topic'] });
    await (await lonelyDevice(t, site, adapter, 'multicast')).publish('e', 'fire');
    const { received } = await amqp.receiver({ address: 'event/multicast', capabilities: ['queue'] });
    t.is(`${(await until(() => received[0])).message.body.content}`, 'fire');
  });
}

await brokerScenarios(test, await startArtemis(), { scheme: 'artemis', ownScenarios });
