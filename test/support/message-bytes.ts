// rhea keeps no trace of a message's bytes, and only they show the exact types.
import rhea from 'rhea';

/** The bytes of each message that rhea has decoded. */
export const encoded = new WeakMap();

const { decode } = rhea.message;
rhea.message.decode = (bytes) => {
  const message = decode(bytes);
  encoded.set(message, bytes);
  return message;
};
