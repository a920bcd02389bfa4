// MQTT's own rules for topic names and filters, whatever they mean to Hono.

/** MQTT-4.7.0-1 and MQTT-4.7.3-1. */
export function isTopicName(text: string): boolean {
  return /^[^+#]+$/.test(text);
}

/** A wildcard takes a whole level, and `#` the last. MQTT-4.7.1-1 and -2. */
export function isTopicFilter(text: string): boolean {
  return text !== '' && !/[^/][+#]|\+[^/]|#[\s\S]/.test(text);
}

export function matchesFilter(filter: string, topic: string): boolean {
  const [wanted, levels] = [filter.split('/'), topic.split('/')];
  const takesRest = wanted.at(-1) === '#';
  if (takesRest) wanted.pop();
  const hasLength = takesRest ? levels.length >= wanted.length : levels.length === wanted.length;
  return hasLength && wanted.every((level, at) => level === '+' || level === levels[at]);
}
