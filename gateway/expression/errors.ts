export const TOO_DEEP = 'D1011';
export const TOO_SLOW = 'D1012';
export const TOO_LONG = 'D2015';
export const TOO_LARGE = 'D2016';
// JSONata has no codes for these two.
export const OUT_OF_MEMORY = 'D2098';
export const TOO_LONG_TO_FORMAT = 'D2099';

/**
 * A failed run, with JSONata's error code and a position in the source. Only `userMessage` can hold users'
 * data.
 */
export class ExpressionError extends Error {
  readonly code: string;
  position: number | undefined;
  /** The message that the expression gave to `$error` or `$assert`, which may quote a value. */
  userMessage: string | undefined;

  constructor(code: string, position?: number) {
    super(code);
    this.code = code;
    this.position = position;
  }
}

/** Sets an error's position, unless an inner expression has set it already. */
export function withPosition(error: unknown, position: number | undefined): unknown {
  if (error instanceof ExpressionError) error.position ??= position;
  return error;
}
