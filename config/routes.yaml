# yaml-language-server: $schema=routes.schema.json
#
# Everything the gateway may do is in this file. Save it and the change is live; if it has a mistake, the
# previous version keeps serving and the log shows the line. docs/routes.md explains every key.
#
#   5s 10m 1h 7d        durations
#   60/1m               a rate: 60 in any one minute
#   ${NAME:-default}    the environment variable NAME, or the default when it is not set
#   ${query.city}       a value from the request being answered
version: 1

# Behind a load balancer, list its addresses here, or all visitors will share one rate limit.
# trustedProxies: [10.0.0.0/8]

# The services that routes may call by name.
upstreams:
  # Open-Meteo needs no key, but is free for non-commercial use only, and a page that shows its data must
  # link to https://open-meteo.com/.
  forecast:
    url: ${OPEN_METEO_URL:-https://api.open-meteo.com}
    # Describes Open-Meteo's replies. `postern types` makes the front end's types from this file.
    openapi: ./upstreams/open-meteo.yaml
    # The free plan's quotas, counted across all gateway nodes. Open-Meteo may count calls to its two services
    # together, so both upstreams are in one group.
    budget: &open-meteo-quotas
      limit: [600/1m, 5000/1h, 10000/1d, 300000/31d]
      group: open-meteo
    # Open-Meteo allows five calls at a time from one address. With two here and two for geocoding, one
    # gateway node stays under that.
    concurrency: 2
    # Open-Meteo's 429 has no Retry-After header. After one, the gateway makes no calls for this long.
    retryAfter: 1m

  geocoding:
    url: ${OPEN_METEO_GEOCODING_URL:-https://geocoding-api.open-meteo.com}
    openapi: ./upstreams/open-meteo.yaml
    budget: *open-meteo-quotas
    concurrency: 2
    retryAfter: 1m

# What browsers may ask for. Every path is under /api, and rate limits count each visitor's address.
routes:
  # /api/favicon?token=…&size=32
  favicon:
    description: The icon of any public web site, as a square PNG.
    path: /favicon
    # The route answers only URLs that your own server signed. The browser may choose the size, and nothing else.
    signed: { open: [size] }
    timeout: 8s
    rateLimit: 600/1m
    cache: { ttl: 7d, staleWhileRevalidate: 7d }
    favicon:
      allow: ["*"]
      # The gateway refuses private and loopback addresses. To allow a range, such as your intranet's, set
      # this variable.
      allowPrivate: ${FAVICON_ALLOW_PRIVATE:-}

  # /api/image/background.jpg?token=…&width=640
  image:
    description: A picture from the public folder, resized and in the best format for the browser.
    path: /image/[...file]
    signed: { open: [width] }
    timeout: 20s
    rateLimit: 600/1m
    cache: 30d
    image:
      dir: ../public
      # The widths that a browser may choose from.
      widths: &widths [320, 640, 960, 1280, 1920]

  # /api/image?token=…&width=640
  remote-image:
    description: A picture from an allowed host, resized and in the best format for the browser.
    path: /image
    signed: { open: [width] }
    timeout: 20s
    rateLimit: 600/1m
    cache: 30d
    image:
      # The hosts that pictures may come from. Add yours: images.example.com or "*.example.com".
      allow:
        - ${REMOTE_IMAGE_HOST:-upload.wikimedia.org}
        - images.unsplash.com
      allowPrivate: ${REMOTE_IMAGE_ALLOW_PRIVATE:-}
      widths: *widths

  # /api/weather?city=Paris&units=metric
  weather:
    description: The weather now and for the next seven days in a city.
    path: /weather
    timeout: 8s
    rateLimit: 60/1m
    # The gateway drops any query parameter that is not listed here.
    query:
      city:
        description: A place name or postcode, optionally followed by a comma and its country.
        type: string
        required: true
        minLength: 2
        maxLength: 100
      units: { type: string, enum: [metric, imperial], default: metric }
    cache:
      ttl: 5m # Answer from the cache for this long.
      staleWhileRevalidate: 30m # After that, answer with the old reply while fetching a new one.
      staleIfError: 6h # Use the old reply while Open-Meteo is down or its quota is spent.

    # The route makes two calls. `forecast` waits for `place`, because it uses the coordinates from it.
    compose:
      place:
        upstream: geocoding
        path: /v1/search
        query:
          name: ${query.city}
          count: 10
        # If no place matches, the route answers 404.
        require: $exists(results[0])
        notFound: No place has that name.
        # A city's coordinates do not change, so they can be cached for long.
        cache: { ttl: 7d, staleIfError: 30d }
      forecast:
        upstream: forecast
        path: /v1/forecast
        query:
          # Geocoding leaves out a coordinate that is exactly 0.
          latitude: ${steps.place.results.0.latitude:-0}
          longitude: ${steps.place.results.0.longitude:-0}
          # Keep to ten weather variables in all. With more, Open-Meteo counts one call as several.
          current: temperature_2m,relative_humidity_2m,wind_speed_10m,weather_code,is_day
          daily: weather_code,temperature_2m_max,temperature_2m_min
          timezone: auto
        # This step is cached by coordinates, so both kinds of units and all spellings of a city share it.
        cache: 5m

    # Turns the two answers into the reply. The language is JSONata: https://jsonata.org
    # The front end's types are inferred from it. $string() gives `description` the type string, where it would
    # otherwise be a union of the texts below.
    # After changing the parameters or the reply of any route, run `npm run generate`.
    shape: |
      (
        $place := steps.place.results[0];
        $now := steps.forecast.current;
        $days := steps.forecast.daily;
        $imperial := query.units = "imperial";

        /* Any reading can be missing. It is then null, never 0. */
        $orNull := function($value) { $exists($value) ? $value : null };
        $convert := function($value, $factor, $offset) {
          $type($value) = "number" ? ($imperial ? $round($value * $factor + $offset, 1) : $value) : null
        };
        $degrees := function($celsius) { $convert($celsius, 1.8, 32) };

        /* WMO weather codes, each with its condition and its description. */
        $codes := {
          "0":  ["clear", "Clear sky"],
          "1":  ["clear", "Mostly clear"],
          "2":  ["partly-cloudy", "Partly cloudy"],
          "3":  ["cloudy", "Overcast"],
          "45": ["fog", "Fog"],
          "48": ["fog", "Rime fog"],
          "51": ["rain", "Light drizzle"],
          "53": ["rain", "Drizzle"],
          "55": ["rain", "Dense drizzle"],
          "56": ["rain", "Light freezing drizzle"],
          "57": ["rain", "Dense freezing drizzle"],
          "61": ["rain", "Light rain"],
          "63": ["rain", "Rain"],
          "65": ["rain", "Heavy rain"],
          "66": ["rain", "Light freezing rain"],
          "67": ["rain", "Heavy freezing rain"],
          "71": ["snow", "Light snow"],
          "73": ["snow", "Snow"],
          "75": ["snow", "Heavy snow"],
          "77": ["snow", "Snow grains"],
          "80": ["rain", "Light rain showers"],
          "81": ["rain", "Rain showers"],
          "82": ["rain", "Violent rain showers"],
          "85": ["snow", "Light snow showers"],
          "86": ["snow", "Heavy snow showers"],
          "95": ["storm", "Thunderstorm"],
          "96": ["storm", "Thunderstorm with light hail"],
          "99": ["storm", "Thunderstorm with heavy hail"]
        };
        $sky := function($code) {(
          $known := $lookup($codes, $string($orNull($code)));
          $exists($known) ? $known : ["unknown", "Unknown"]
        )};

        {
          "city": $exists($place.name) ? $place.name : query.city,
          "country": $orNull($place.country),
          "temperature": $degrees($now.temperature_2m),
          "description": $string($sky($now.weather_code)[1]),
          "condition": $sky($now.weather_code)[0],
          "isDay": $orNull($now.is_day) != 0,
          "humidity": $orNull($now.relative_humidity_2m),
          "windSpeed": $convert($now.wind_speed_10m, 0.621371, 0),
          "units": {
            "temperature": $imperial ? "°F" : "°C",
            "humidity": "%",
            "windSpeed": $imperial ? "mph" : "km/h"
          },
          /* The brackets keep a single day a list. */
          "daily": [$map($days.time, function($date, $i) {{
            "date": $date,
            "description": $string($sky($days.weather_code[$i])[1]),
            "condition": $sky($days.weather_code[$i])[0],
            "min": $degrees($days.temperature_2m_min[$i]),
            "max": $degrees($days.temperature_2m_max[$i])
          }})]
        }
      )
