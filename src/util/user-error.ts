/** Something that the user must change. Its message is one line that says what, and is shown without a stack. */
export class UserError extends Error {
  override readonly name = 'UserError';
}
