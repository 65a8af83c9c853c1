/** A plain message for each of JSONata's error codes. No message quotes a value. */
const MESSAGES: [codes: RegExp, message: string][] = [
  [/T0410/, 'a function was given an argument of the wrong type, or too many or too few'],
  [/T0411/, 'a function was called without its argument, on a value of the wrong type'],
  [/T0412/, 'a function was given a list with an item of the wrong type'],
  [/D1001|D3001|D3061/, 'the result is too large to be a number, as after a division by zero'],
  [/D1002/, 'a minus sign stands before something that is not a number'],
  [/T1003/, 'the key of an object is not text'],
  [/D1004/, 'a regular expression matched empty text'],
  [/T100[5-8]|T2006/, 'something that is not a function was called; the name of a function starts with $'],
  [/D1009/, 'an object was given the same key twice'],
  [/T2001/, 'the left side of an arithmetic operator is not a number'],
  [/T2002/, 'the right side of an arithmetic operator is not a number'],
  [/T200[34]/, 'an end of a range is not a whole number'],
  [/T200[78]|D3070/, 'the values to sort by are not all numbers or all text'],
  [/T2009/, 'the two sides of a comparison differ in type'],
  [/T2010/, 'a side of a comparison is neither a number nor text'],
  [/T201[12]|D1014/, 'a transform was given something that it cannot change or delete'],
  [/D301[012]/, '$replace was given a pattern, replacement or limit that it cannot use'],
  [/D3020|D3040/, 'a limit is below zero'],
  [/D3030/, '$number was given something that is not a number'],
  [/D3050/, '$reduce needs a function of two arguments or more'],
  [/D3060/, '$sqrt was given a number below zero'],
  [/D30[89]\d|D313[0-6]|D3142/, 'a picture for a number or a date is not valid'],
  [/D3110/, '$toMillis was given text that is not an ISO 8601 time'],
  [/D312[01]/, 'the expression that $eval was given failed'],
  [/D3137/, '$error was called'],
  [/D3138/, '$single found more than one match'],
  [/D3139/, '$single found no match'],
  [/D3140/, 'text could not be encoded or decoded as a URL'],
  [/D3141/, 'an $assert failed'],
];

export function messageFor(code: string): string | undefined {
  return MESSAGES.find(([codes]) => codes.test(code))?.[1];
}
