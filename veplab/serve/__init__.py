"""A session as others see and steer it: the page, MQTT and the terminal."""
