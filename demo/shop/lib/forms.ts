/** Why a form was refused, in words for the visitor. */
export interface Refusal {
  message: string;
  /** Set when signing in would help: the link that does it. */
  signInUrl?: string;
}

export function textOf(form: FormData, name: string): string {
  const value = form.get(name);
  return typeof value === 'string' ? value : '';
}
