import test from 'ava';
import { decodeRequestId, encodeRequestId } from '../../../src/hono/request-id.ts';

const route = (replyId) => ({ networkType: 'amqp', correlationId: 'abc', replyId });

const LINE_ENDS = ['a\n', 'a\rb', '\u2028', 'a\u2029', 'a\u0085'];
const BROKER_SYNTAX = ['.', '..', '..\\U', 'a::b', '*', 'a.*', '>', 'a?durable=true', 'a/b'];

for (const replyId of [...LINE_ENDS, '\t', '\x7f', ...BROKER_SYNTAX, 'é'.repeat(513)]) {
  test(`the reply id ${encodeURIComponent(replyId.slice(0, 20))} passes in neither direction`, (t) => {
    t.like(encodeRequestId({ ...route(replyId), deviceId: 'd' }), { reason: 'invalid-command' });
    t.like(encodeRequestId({ ...route(`d/${replyId}`), deviceId: 'd' }), { reason: 'invalid-command' });
    for (const flag of '0123') t.like(decodeRequestId(`${flag}03abc${replyId}`, 'd'), { reason: 'invalid-topic' });
  });
}

for (const deviceId of ['..', 'a::b', 'a\u2028', '#']) {
  test(`the device id ${encodeURIComponent(deviceId)} is kept out of the reply address`, (t) => {
    t.like(encodeRequestId({ ...route(`${deviceId}/app`), deviceId }), { reason: 'invalid-command' });
    t.like(decodeRequestId('103abcapp', deviceId), { reason: 'invalid-topic' });
    t.deepEqual(decodeRequestId('003abcapp', deviceId), route('app'));
  });
}

for (const replyId of ['app-1', 'a.b', 'a..b', 'urn:app:1', 'a b', 'a*b', '水🌊', '+4930/app']) {
  test(`the reply id ${replyId} comes back`, (t) => {
    t.deepEqual(decodeRequestId(encodeRequestId({ ...route(replyId), deviceId: '+4930' }), '+4930'), route(replyId));
  });
}
