// Written by `postern types` from the routes file. Do not edit.
import type {} from "postern/client";

/** For createClient<Api>(), where this file cannot extend postern/client. */
export interface Api {
  routes: {
    /** The icon of any public web site, as a square PNG. */
    favicon: {
      path: "/api/favicon";
      method: "GET" | "HEAD";
      handler: "favicon";
      signed: true;
      params: { [key: string]: never };
      query: {
        size?: 16 | 32 | 48 | 64 | 128 | 256;
      };
      values: {
        url: string;
        size?: 16 | 32 | 48 | 64 | 128 | 256;
      };
      body: unknown;
      response: Blob;
      errors: {};
      problems: 400 | 403 | 404 | 429 | 502 | 503 | 504;
      verified: never;
    };
    /** A picture from the public folder, resized and in the best format for the browser. */
    image: {
      path: "/api/image/[...file]";
      method: "GET" | "HEAD";
      handler: "image";
      signed: true;
      params: {
        file: string;
      };
      query: {
        width?: 320 | 640 | 960 | 1280 | 1920;
      };
      values: {
        file: string;
        width?: number;
        height?: number;
        fit?: "inside" | "cover" | "contain";
        crop?: "center" | "smart";
        quality?: number;
        format?: "auto" | "jpeg" | "png" | "webp" | "avif" | "json";
        focus?: string;
      };
      body: unknown;
      response: Blob;
      errors: {};
      problems: 400 | 403 | 404 | 422 | 429 | 503 | 504;
      verified: never;
    };
    /** A picture from an allowed host, resized and in the best format for the browser. */
    "remote-image": {
      path: "/api/image";
      method: "GET" | "HEAD";
      handler: "image";
      signed: true;
      params: { [key: string]: never };
      query: {
        width?: 320 | 640 | 960 | 1280 | 1920;
      };
      values: {
        url: string;
        width?: number;
        height?: number;
        fit?: "inside" | "cover" | "contain";
        crop?: "center" | "smart";
        quality?: number;
        format?: "auto" | "jpeg" | "png" | "webp" | "avif" | "json";
        focus?: string;
      };
      body: unknown;
      response: Blob;
      errors: {};
      problems: 400 | 403 | 404 | 422 | 429 | 502 | 503 | 504;
      verified: never;
    };
    /** The weather now and for the next seven days in a city. */
    weather: {
      path: "/api/weather";
      method: "GET" | "HEAD";
      handler: "compose";
      signed: false;
      params: { [key: string]: never };
      query: {
        /** A place name or postcode, optionally followed by a comma and its country. */
        city: string;
        units?: "metric" | "imperial";
      };
      values: {
        /** A place name or postcode, optionally followed by a comma and its country. */
        city: string;
        units?: "metric" | "imperial";
      };
      body: unknown;
      response: {
        city: string;
        country: string | null;
        temperature: number | null;
        description: string;
        condition: "clear" | "partly-cloudy" | "cloudy" | "fog" | "rain" | "snow" | "storm" | "unknown";
        isDay: boolean;
        humidity: number | null;
        windSpeed: number | null;
        units: {
          temperature: "°F" | "°C";
          humidity: "%";
          windSpeed: "mph" | "km/h";
        };
        daily: ({
          /** The date in the city's own time zone. */
          date: string;
          description: string;
          condition: "clear" | "partly-cloudy" | "cloudy" | "fog" | "rain" | "snow" | "storm" | "unknown";
          min: number | null;
          max: number | null;
        })[];
      };
      errors: {};
      problems: 400 | 404 | 429 | 502 | 503 | 504;
      verified: never;
    };
  };
  operations: {};
}

type ApiRoutes = Api["routes"];
type ApiOperations = Api["operations"];

declare module "postern/client" {
  interface Routes extends ApiRoutes {}
  interface Operations extends ApiOperations {}
}
