# The part of Open-Meteo that the weather route reads. The route's reply gets its type from this file.
openapi: 3.1.0
info: { title: "Open-Meteo, as the weather route uses it", version: "1" }
paths:
  /v1/search:
    get:
      responses:
        "200":
          description: The places that match. Zeros, empty text and an empty list are left out.
          content:
            application/json:
              schema:
                type: object
                properties:
                  results:
                    type: array
                    items:
                      type: object
                      properties:
                        name: { type: string }
                        country: { type: string }
                        latitude: { type: number }
                        longitude: { type: number }
  /v1/forecast:
    get:
      responses:
        "200":
          description: The readings that were asked for.
          content:
            application/json:
              schema:
                type: object
                properties:
                  current:
                    type: object
                    properties:
                      temperature_2m: &reading { type: [number, "null"] }
                      relative_humidity_2m: *reading
                      wind_speed_10m: *reading
                      weather_code: *reading
                      is_day: *reading
                  daily:
                    description: Lists of the same length, with an item for each day.
                    type: object
                    properties:
                      time:
                        type: array
                        items:
                          type: string
                          format: date
                          description: The date in the city's own time zone.
                      weather_code: &readings { type: array, items: *reading }
                      temperature_2m_max: *readings
                      temperature_2m_min: *readings
