// The build makes this module from `ui/console`, so that it goes wherever a bundler takes the gateway.
export const html: string;
export const headers: Record<string, string>;
