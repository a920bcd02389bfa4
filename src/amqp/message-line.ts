// A message as one line for a terminal, or for a program.
import { isUtf8 } from 'node:buffer';
import { startsAsHonoTopic } from '../hono/publish-topic.ts';
import { printable } from '../util/printable.ts';
import type { ReceivedMessage } from './message.ts';

const MAX_SHOWN_BYTES = 2048;

function summaryOf({ properties, to, subject }: ReceivedMessage): Record<string, unknown> {
  const device = properties.device_id ?? to?.split('/')[2];
  const { orig_address: published } = properties;
  // Under a topic rule, it is the topic that says what the payload is.
  const topic = typeof published === 'string' && !startsAsHonoTopic(published) ? published : undefined;
  return { device, topic, command: subject, status: properties.status, ttd: properties.ttd };
}

export function messageData(address: string, message: ReceivedMessage): Record<string, unknown> {
  const { body, contentType } = message;
  const payload = body && (isUtf8(body) ? { payload: body.toString() } : { payloadBase64: body.toString('base64') });
  return { msg: 'message', address, ...summaryOf(message), contentType, ...payload };
}

export function messageText(address: string, message: ReceivedMessage): string {
  const fields = Object.entries(summaryOf(message))
    .filter(([, value]) => typeof value === 'string' || typeof value === 'number')
    .map(([name, value]) => `${name}=${value}`);
  const time = new Date().toTimeString().slice(0, 8);
  return printable([time, address, ...fields, payloadText(message.body)].join('  ').trimEnd());
}

function payloadText(body: Buffer | undefined): string {
  if (body === undefined) return '';
  const shown = body.subarray(0, MAX_SHOWN_BYTES);
  const text = isUtf8(body) ? shown.toString() : `0x${shown.toString('hex')}`;
  return shown.length < body.length ? `${text}... (${body.length} bytes)` : text;
}
