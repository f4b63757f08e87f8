from .contours import follow_contours as follow_contours
