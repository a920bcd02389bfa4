import test from 'ava';
import { admitsRequest } from '../../../src/util/guard.ts';

const ELSEWHERE = '192.0.2.1';
const TOKEN = { token: 'to:ken' };
const TRUSTING = { ...TOKEN, trustsLoopback: true };
const LOGIN = { ...TOKEN, login: { username: 'admin', password: 'right' } };
const basic = (login) => ({ authorization: `Basic ${btoa(login)}` });

const VISITS = [
  [true, TRUSTING, '::ffff:127.0.0.1', { host: 'localhost:8088' }],
  [true, TRUSTING, '::1', { host: '[::1]:8088' }],
  [false, TOKEN, '127.0.0.1', { host: 'localhost' }],
  [false, TRUSTING, '127.0.0.1', { host: 'rebound.example' }],
  [false, TRUSTING, '127.0.0.1', { host: '127.0.0.1:8088' }, '1.0'],
  ...['forwarded', 'x-forwarded-for', 'x-forwarded-proto', 'x-real-ip', 'via'].map((name) => [
    false,
    TRUSTING,
    '127.0.0.1',
    { host: 'localhost', [name]: ELSEWHERE },
  ]),
  [false, TRUSTING, ELSEWHERE, { host: 'localhost' }],
  [false, { token: '' }, ELSEWHERE, { authorization: 'Bearer ' }],
  [false, {}, ELSEWHERE, basic(':')],
  [false, TOKEN, ELSEWHERE, { authorization: 'Bearer to:ke' }],
  [true, TOKEN, ELSEWHERE, { authorization: 'Bearer to:ken' }],
  [true, TOKEN, ELSEWHERE, basic('anyone:to:ken')],
  [true, LOGIN, ELSEWHERE, basic('admin:right')],
  [false, LOGIN, ELSEWHERE, basic('other:right')],
  [false, LOGIN, ELSEWHERE, { authorization: 'Bearer to:ken' }],
];
for (const [admitted, guard, remoteAddress, headers, httpVersion = '1.1'] of VISITS) {
  test(`${JSON.stringify(guard)} from ${remoteAddress}, HTTP/${httpVersion} ${JSON.stringify(headers)}`, (t) => {
    t.is(admitsRequest(guard, { socket: { remoteAddress }, headers, httpVersion }), admitted);
  });
}
