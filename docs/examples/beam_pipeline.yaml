# python -m apache_beam.yaml.main --yaml_pipeline_file=beam_pipeline.yaml --runner=FnApiRunner
pipeline:
  transforms:
    - type: Create
      name: Sales
      config:
        elements:
          - {shop: north, day: "2024-03-01", weather: sun, price: 2.5, sold: 40}
          - {shop: north, day: "2024-03-02", weather: rain, price: 2.5, sold: 22}
          - {shop: north, day: "2024-03-03", weather: sun, price: 3.0, sold: 35}
          - {shop: south, day: "2024-03-01", weather: sun, price: 2.5, sold: 61}
          - {shop: south, day: "soon", weather: sun, price: 2.5, sold: 58}

    - type: PredictAndLearn
      name: Learn
      input: Sales
      config:
        key: shop
        timestamp: day
        features: [day, weather, price]
        categories: [weather]
        target: sold

    - type: LogForTesting
      name: Predictions
      input: Learn.predictions

    - type: LogForTesting
      name: Errors
      input: Learn.errors

providers:
  - type: python
    config: {}
    transforms:
      PredictAndLearn: flhstream.integrations.beam.PredictAndLearn
