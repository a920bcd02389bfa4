// How an adapter follows the bundled registry's changes at that registry itself, and so needs no network for it.

/**
 * The application property with the number of a change. In a reply, it offers the feed of the changes after that one.
 * No other registry sends it.
 */
export const CHANGE_NUMBER = 'mooring_change';

/** Followed by a number, it is the source of Hono's notifications for all later changes. */
export const CHANGES_AFTER = 'changes-after/';
