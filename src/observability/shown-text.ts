// Text that a client has chosen, as it may be logged, kept and shown.
import { decodeBase64 } from '../util/base64.ts';

const MAX_LENGTH = 256;
const HIDDEN = '***';
const HARDWARE_ADDRESS = /^[\da-f]{2}(:[\da-f]{2}){5,7}$/i;
const PACKED = /^[!-9;-~]+:[^\p{Cc}\ufffd]+$/u;
const MIN_PACKED_LENGTH = 8;
/** The properties of a topic that the adapter reads. Any other may be a secret. */
const KNOWN_PROPERTY = /^(content-type|hono-ttl|on-error|correlation-id)=/i;
/** Too short and plain for a token, and not followed by the padding of Base64. */
const PROPERTY_NAME = /^[a-z_.$-]{1,24}=(?=[^=])/i;

export function clip(text: string): string;
export function clip(text: string | undefined): string | undefined;
export function clip(text: string | undefined): string | undefined {
  if (text === undefined || text.length <= MAX_LENGTH) return text;
  // A joined string is a copy, where a slice would keep all of the original alive.
  return [text.slice(0, MAX_LENGTH).toWellFormed(), '…'].join('');
}

/** A topic or filter without the values of unknown properties. A bag that lacks its slash counts as one too. */
export function shownTopic(topic: string): string {
  const bagAt = topic.indexOf('?');
  if (bagAt < 0 || bagAt > MAX_LENGTH) return clip(topic);
  const bag = topic
    .slice(bagAt)
    .replaceAll(/[^?&;]+/g, (pair) =>
      KNOWN_PROPERTY.test(pair) ? pair : `${PROPERTY_NAME.exec(pair)?.[0] ?? ''}${HIDDEN}`,
    );
  return clip([topic.slice(0, bagAt), bag].join(''));
}

/**
 * A part of a username that the registry does not know, as it may be logged. People put passwords there, as in
 * `pump@acme:secret`, so it ends at the first character that names do not usually have.
 */
export function shownName(name: string): string {
  const end = name.search(/[^\p{L}\p{N}\p{M}_.@-]/u);
  if (name.length >= MIN_PACKED_LENGTH && PACKED.test(decodeBase64(name)?.toString() ?? '')) return HIDDEN;
  return end < 0 || end === name.length - 1 || HARDWARE_ADDRESS.test(name) ? name : name.slice(0, end + 1) + HIDDEN;
}
