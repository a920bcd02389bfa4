/** Of one kind of actor. Shards import this, so it imports nothing. */
export const MAX_THREADS = 256;
