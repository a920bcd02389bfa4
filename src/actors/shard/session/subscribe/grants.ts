import { matchesFilter } from '../../../../mqtt/topics.ts';

/** A filter that a client has subscribed to. */
export interface Grant<Filter extends { readonly text: string }> {
  readonly filter: Filter;
  readonly qos: number;
  readonly subscriptionIdentifier: number | undefined;
}

/** How one copy of a message serves all grants that match its topic. MQTT-3.3.4-2 and -4. */
export function overlapOf(
  grants: readonly Grant<{ readonly text: string }>[],
  topic: string,
): { qos: number; subscriptionIdentifiers: number[] } {
  const matching = grants.filter(({ filter }) => matchesFilter(filter.text, topic));
  return {
    qos: matching.some(({ qos }) => qos > 0) ? 1 : 0,
    subscriptionIdentifiers: [...new Set(matching.flatMap((grant) => grant.subscriptionIdentifier ?? []))],
  };
}
