import { isUtf8 } from 'node:buffer';
import { destination } from 'pino';
import { decodeMessage, type ReceivedMessage } from '../amqp/message.ts';
import { printable } from '../bundled-registry/printable.ts';

export type PrintFormat = 'text' | 'json';

const MAX_UNWRITTEN_BYTES = 1024 * 1024;
const MAX_SHOWN_BYTES = 2048;
/** Up to this size a write to a pipe is not mixed with the log lines of other threads. */
const ATOMIC_WRITE_BYTES = 4096;

/** Shows messages on standard output. It never blocks: what a slow terminal cannot take is counted instead. */
export class Printer {
  readonly #format: PrintFormat;
  readonly #output = destination({ dest: 1, sync: false, maxWrite: ATOMIC_WRITE_BYTES });
  #unwrittenBytes = 0;
  #skipped = 0;

  constructor(format: PrintFormat) {
    this.#format = format;
    this.#output.on('drain', () => {
      const count = this.#skipped;
      this.#unwrittenBytes = this.#skipped = 0;
      if (count === 0) return;
      const notice = { msg: 'messages not shown', count };
      this.#write(format === 'json' ? JSON.stringify(notice) : `(${count} messages came too fast to be shown)`);
    });
  }

  print(address: string, bytes: Uint8Array): void {
    const message = this.#unwrittenBytes < MAX_UNWRITTEN_BYTES ? decodeMessage(bytes) : undefined;
    if (message === undefined) this.#skipped++;
    else this.#write(printable(this.#format === 'json' ? asJson(address, message) : asText(address, message)));
  }

  #write(line: string): void {
    this.#unwrittenBytes += line.length;
    this.#output.write(`${line}\n`);
  }
}

function summaryOf({ properties, to, subject }: ReceivedMessage): Record<string, unknown> {
  const device = properties.device_id ?? to?.split('/')[2];
  return { device, command: subject, status: properties.status, ttd: properties.ttd };
}

function asJson(address: string, message: ReceivedMessage): string {
  const { body, contentType } = message;
  const payload = body && (isUtf8(body) ? { payload: body.toString() } : { payloadBase64: body.toString('base64') });
  return JSON.stringify({ msg: 'message', address, ...summaryOf(message), contentType, ...payload });
}

function asText(address: string, message: ReceivedMessage): string {
  const fields = Object.entries(summaryOf(message))
    .filter(([, value]) => typeof value === 'string' || typeof value === 'number')
    .map(([name, value]) => `${name}=${value}`);
  return [new Date().toTimeString().slice(0, 8), address, ...fields, payloadText(message.body)].join('  ').trimEnd();
}

function payloadText(body: Buffer | undefined): string {
  if (body === undefined) return '';
  const shown = body.subarray(0, MAX_SHOWN_BYTES);
  const text = isUtf8(body) ? shown.toString() : `0x${shown.toString('hex')}`;
  return shown.length < body.length ? `${text}... (${body.length} bytes)` : text;
}
