import {
  inheritedFields,
  type SamplingPriority,
  type TraceContext,
  traceparentOf,
} from '../../../hono/trace-context.ts';
import type { Template } from '../../../mailboxes/network/send-window.ts';
import { randomId, SPAN_ID_DIGITS, TRACE_ID_DIGITS, writeRandomId } from '../../../tracing/random-ids.ts';
import type { Span } from '../../../tracing/span.ts';
import type { ByteTemplate } from '../../../util/byte-template.ts';
import type { ByteWriter } from '../../../util/byte-writer.ts';
import type { Time } from '../../../util/clock.ts';

const TRACE_ID_AT = 3;
const SPAN_ID_AT = TRACE_ID_AT + TRACE_ID_DIGITS + 1;

/** It never leaves the process, so no client can put it into its own text. */
const BLANK = traceparentOf(randomId(TRACE_ID_DIGITS), randomId(SPAN_ID_DIGITS), false);

/** Gives each message a trace of its own that is not recorded, so that applications follow the adapter's decision. */
export class SpanTemplate implements Template {
  readonly size: number;
  readonly parent: TraceContext | undefined;
  readonly priority: SamplingPriority;
  readonly #template: Template;
  readonly #at: number;

  constructor(
    compile: (context: TraceContext) => ByteTemplate,
    parent: TraceContext | undefined,
    priority: SamplingPriority,
  ) {
    const template = compile({ traceparent: BLANK, ...inheritedFields(parent, priority) });
    this.size = template.size;
    this.parent = parent;
    this.priority = priority;
    this.#template = template;
    this.#at = template.fixed.indexOf(BLANK);
  }

  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, time: Time): void {
    const at = out.length + this.#at;
    this.#template.write(out, payload, start, end, time);
    writeRandomId(out.bytes, at + TRACE_ID_AT, TRACE_ID_DIGITS);
    writeRandomId(out.bytes, at + SPAN_ID_AT, SPAN_ID_DIGITS);
  }

  /** For one message, which has a span. */
  naming(span: Span): Template {
    const write: Template['write'] = (out, ...message) => {
      const at = out.length + this.#at;
      this.#template.write(out, ...message);
      out.bytes.write(span.traceparent, at, 'latin1');
    };
    return { size: this.size, write };
  }
}
