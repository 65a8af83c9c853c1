export const TOO_DEEP = 'D1011';
export const TOO_SLOW = 'D1012';
export const TOO_LONG = 'D2015';
export const TOO_LARGE = 'D2016';
// JSONata has no codes for these two.
export const OUT_OF_MEMORY = 'D2098';
export const TOO_LONG_TO_FORMAT = 'D2099';

/** A failed run. It holds JSONata's code and a place in the source, and no value outside `said`. */
export class ExpressionError extends Error {
  readonly code: string;
  position: number | undefined;
  /** The message that the expression gave to `$error` or `$assert`, which may quote a value. */
  said: string | undefined;

  constructor(code: string, position?: number) {
    super(code);
    this.code = code;
    this.position = position;
  }
}

/** Gives an error this position, unless a part further in has given it one. */
export function placed(error: unknown, position: number | undefined): unknown {
  if (error instanceof ExpressionError) error.position ??= position;
  return error;
}
