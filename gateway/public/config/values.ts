export type Scalar = string | number | boolean;

type Json = Scalar | null | Json[] | { [key: string]: Json };

export type JsonSchema = { [keyword: string]: Json };

/** A value that is filled in for each request, such as `${params.id}`. */
export interface Placeholder {
  scope: 'params' | 'query' | 'user' | 'steps' | 'item' | 'body';
  path: string[];
  fallback?: string;
  /** Set on a placeholder written with `:?`. If its value is missing, the request fails with `detail`. */
  required?: true;
  detail?: string;
}

/** Text with placeholders in it. */
export type Template = (string | Placeholder)[];

/** JSON with placeholders in it. */
export type JsonTemplate =
  | { value: Scalar | null }
  /** A number that a double cannot hold. */
  | { digits: string }
  | { text: Template }
  | { items: JsonTemplate[] }
  | { fields: Record<string, JsonTemplate> };

/** A rate of `limit` requests in `window` milliseconds. */
export interface Rate {
  limit: number;
  window: number;
}

export type OnStoreFailure = 'local' | 'deny';
