# What the shop's backend publishes about itself.
openapi: 3.1.0
info: { title: Pottery shop, version: "1" }
paths:
  /products:
    get:
      responses:
        "200":
          description: Every product.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Product" } }
  /products/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      responses:
        "200": { $ref: "#/components/responses/Product" }
    patch:
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Change" }
      responses:
        "200": { $ref: "#/components/responses/Product" }
        "422":
          description: What is wrong with the change.
          content:
            application/json:
              schema: { type: object, required: [message], properties: { message: { type: string } } }
  /products/{id}/details:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      responses:
        "200":
          description: How the product is made and cared for, and how many are left.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Details" }
components:
  parameters:
    id: { name: id, in: path, required: true, schema: { type: string } }
  responses:
    Product:
      description: One product.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Product" }
  schemas:
    Product:
      type: object
      required: [id, name, price, picture]
      properties:
        id: { type: string }
        name: { type: string }
        price: { type: number, description: In euros. }
        picture: { type: string }
    Change:
      type: object
      description: A field that is left out keeps its value.
      properties:
        name: { type: string }
        price: { type: number }
    Details:
      type: object
      required: [story, care, inStock]
      properties:
        story: { type: string }
        care: { type: string }
        inStock: { type: integer }
